"""An NV centre behind a Swabian Pulse Streamer 8/2 and a photon counter."""
