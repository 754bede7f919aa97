"""Study files: reading, validation and the plug-ins that they name."""
