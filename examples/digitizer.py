"""Plug in a digitizer that has a vendor SDK, as a small class or as a QCoDeS parameter.

    python examples/digitizer.py

It needs no hardware: `Card` stands in for the SDK, and takes its records from the virtual rig.
To use the class from a study, put this file beside the station file, and write there:

    readout:
      type: digitizer.Digitizer
      init: {address: ...}
"""

import numpy as np
import pyvisa
from qcodes.instrument_drivers.tektronix import TektronixAWG5208
from qcodes.parameters import Parameter

from labdd.instruments import ParameterReadout, Readout, Rig, check_adapters
from labdd.sims import VirtualRig


class Digitizer(Readout):
    """What a lab writes: one number, real or complex, for each trigger."""

    capacity = 4000

    def __init__(self, address):
        self.card = Card(address)

    def arm(self, shots):
        self.card.start(records=shots + 16)  # With room to spare, an added trigger is noticed.

    def fetch(self, timeout):
        return self.card.read().mean(axis=1)  # Integrate each record.

    def close(self):
        self.card.close()


class Card:
    """The stand-in for a vendor's SDK."""

    def __init__(self, address):
        self._link = pyvisa.ResourceManager("@py").open_resource(address, chunk_size=2**17)

    def start(self, records):
        self._kilobytes = 2 * (records // 512 + 1)
        self._link.write(f"CAPTURECFG 0;CAPTURELEN {self._kilobytes};CAPTURESTART ONE, SAMP")

    def read(self):
        """The records since `start`, (records, samples)."""
        records = int(self._link.query("CAPTURESTOP;CAPTUREBYTES?")) // 4
        volts = self._link.query_binary_values(
            f"CAPTUREGET? 0, {self._kilobytes}", container=np.array, expect_termination=False
        )
        return np.repeat(volts[:records, None], 8, axis=1)

    def close(self):
        self._link.close()


def main():
    pulses = {"slot": "40 ns", "amplitude": "250 mV", "channel_z": 3, "reset_time": "10 us"}
    with VirtualRig({"seed": 1, "readout_error": 0.02}) as virtual:
        awg = TektronixAWG5208("awg", virtual.addresses["awg"], visalib="@py")
        digitizer = Digitizer(virtual.addresses["readout"])
        print(*check_adapters(awg, digitizer, **pulses), sep="\n")

        # The same card, for a lab whose driver already has a parameter for its shots.
        shots = Parameter("shots", get_cmd=lambda: digitizer.card.read().mean(axis=1))
        parameter = ParameterReadout(shots, arm=digitizer.arm, capacity=4000)

        for readout in (digitizer, parameter):
            rig = Rig("rig", awg, readout, **pulses)
            try:
                rig.cycles(32)
                rig.shots(300)
                for sequence in ("XYXYYXYX", "XXXXXXXX"):
                    rig.sequence(sequence)
                    print(f"{sequence}: {rig.infidelity():.3f} ± {rig.standard_error():.3f}")
            finally:
                rig.close()
        digitizer.close()
        awg.close()


if __name__ == "__main__":
    main()
