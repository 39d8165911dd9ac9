name: proto_elamite
