"""What reconstructions read. See docs/reconstruct.md."""
