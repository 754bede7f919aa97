"""A user's script, with each way in which it may end: endings.py AWG READOUT

It reads an ending's name, plays it in a new process, and prints that one's status. Forking spares
each ending the import of QCoDeS.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time

from qcodes.instrument import Instrument
from qcodes.instrument_drivers.stanford_research import SR860
from qcodes.instrument_drivers.tektronix import TektronixAWG5208

import labdd
from labdd._backend import outputs as _outputs
from labdd.instruments import Rig, RigBackend

SPACE = labdd.SequenceSpace("xy", 8)


def live():
    awg = TektronixAWG5208("awg", sys.argv[1], visalib="@py")
    lockin = SR860("lockin", sys.argv[2], visalib="@py")
    rig = Rig("rig", awg, lockin, slot=40e-9, amplitude=0.25, z="composite", reset_time=1e-6)
    rig.shots(20)
    rig.infidelity()
    assert awg.ch1.state()
    held.append(rig)
    return rig


def signalled(number):
    os.kill(os.getpid(), number)
    time.sleep(30)


def in_a_thread(work):
    """Returns once the outputs are on. The thread goes on working."""
    thread = threading.Thread(target=lambda: work(live()), daemon=True)
    thread.start()
    while not held and thread.is_alive():
        time.sleep(0.01)
    time.sleep(0.05)
    assert thread.is_alive()


def for_ever(rig):
    while True:
        rig.infidelity()


def search(rig):
    keys = {"optimizer": "random", "measure": {"shots": 20}, "baselines": []}
    labdd.optimize(RigBackend(rig), labdd.SequenceSpace("xy", 64), evaluations=10**6, **keys)


def backend_left_open():
    backend = RigBackend(live())
    backend.open(SPACE)
    backend.evaluate(labdd.Batch(SPACE, [[0, 1, 0, 1]], shots=20))
    held.append(backend)


def drivers_closed():
    live()
    for name in ("awg", "lockin"):
        Instrument.find_instrument(name).close()


def dropped():
    live()
    held.clear()
    gc.collect()
    os._exit(0)


def own_handler():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
    live()
    signalled(signal.SIGTERM)


def worker():
    process = multiprocessing.get_context("fork").Process(target=live)
    process.start()
    process.join()
    os._exit(process.exitcode)


def console_closed():
    """Windows calls the handler in a new thread, and ends the process once it returns."""
    in_a_thread(search)
    handler = threading.Thread(target=_outputs._CONSOLE_HANDLER, args=[2])
    handler.start()
    handler.join(5)
    os._exit(0)


ENDINGS = {
    "last line": live,
    "exception": lambda: (live(), 1 / 0),
    "SIGTERM": lambda: (live(), signalled(signal.SIGTERM)),
    "SIGHUP": lambda: (live(), signalled(signal.SIGHUP)),
    "thread at work": lambda: in_a_thread(for_ever),
    "SIGTERM, thread at work": lambda: (in_a_thread(search), signalled(signal.SIGTERM)),
} | {
    ending.__name__: ending
    for ending in (backend_left_open, drivers_closed, dropped, own_handler, worker, console_closed)
}

if __name__ == "__main__":
    held = []
    gc.freeze()
    for name in sys.stdin:
        if not (child := os.fork()):
            os.dup2(2, 1)
            signal.signal(signal.SIGHUP, signal.SIG_DFL)  # As it is without nohup.
            ENDINGS[name.strip()]()
            break
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
