"""Certificates and rates as self-contained HTML, and the folder that holds them."""
