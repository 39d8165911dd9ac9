name: brent
