"""Stands in for ssh over a bad link: `relay.py FAULT NUMBER ... COMMAND`.

cut-silence: hangs up after NUMBER seconds without a byte from the host.
freeze: stops forwarding after NUMBER bytes from the host, without closing.
drop: hangs up after NUMBER bytes from the owner.
delay: adds NUMBER seconds to each round trip.
tap: appends all that the owner sends to the file `sent`, and all that it gets to `received`.
"""

import os
import queue
import select
import subprocess
import sys
import threading
import time

fault, number = sys.argv[1], float(sys.argv[2])
host = subprocess.Popen(sys.argv[-1], shell=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def forward(source, sink, from_host):
    on_the_way = queue.SimpleQueue()

    def deliver():
        while data := (item := on_the_way.get())[1]:
            time.sleep(max(item[0] - time.monotonic(), 0))
            while data:
                data = data[os.write(sink, data) :]
        os._exit(0) if from_host else host.stdin.close()

    threading.Thread(target=deliver).start()
    total, data = 0, b"?"
    while data:
        if fault == "cut-silence" and from_host and not select.select([source], [], [], number)[0]:
            os._exit(255)
        data = os.read(source, 1 << 16)
        total += len(data)
        if fault == "freeze" and from_host and total > number:
            time.sleep(120)
        if fault == "drop" and not from_host and total > number:
            os._exit(255)
        if fault == "tap":
            with open("received" if from_host else "sent", "ab") as log:
                log.write(data)
        on_the_way.put((time.monotonic() + (number / 2 if fault == "delay" else 0), data))


threading.Thread(target=forward, args=(0, host.stdin.fileno(), False), daemon=True).start()
forward(host.stdout.fileno(), 1, True)
