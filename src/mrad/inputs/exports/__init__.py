"""What monitors export: formats that become tables, and those that must be exported again."""
