"""A Qblox Cluster as a controller. It uses the lab's own driver objects, and imports none."""
