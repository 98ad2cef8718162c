"""Pictures and files to packet payloads, and back."""
