name: icit
clean: true
west_asia: west_asia=yes # Mesopotamia, the Persian Gulf, and the sites of Iran
