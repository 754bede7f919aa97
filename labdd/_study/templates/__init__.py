"""The commented studies that `labdd init` writes."""
