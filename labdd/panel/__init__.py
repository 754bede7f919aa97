"""The live panel, as a Qt widget that a lab can put into its own window."""

from labdd.panel._panel import Panel

__all__ = ["Panel"]
