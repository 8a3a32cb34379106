"""The multi-product machine of Sloan and Shanthikumar (2000)."""
