"""A virtual NV setup: a Pulse Streamer on loopback, a centre, and a Time Tagger."""
