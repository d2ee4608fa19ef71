"""Reading and writing scheme files and problem files."""
