"""One encrypted file that holds a whole installation. docs/backup.md gives the format."""
