"""The steps of scripts/demo, in the lab that the scenario tests use."""

from lab import Lab
from machines import MTU, Machines
from program import wait_for
from tcp import connection, stalls


def send_traffic(machines: Machines) -> None:
    for version in (4, 6):
        flow = machines.flow(version)
        flow.receiver.settimeout(0.5)
        for size in (1000, 1400, 4000, 20000, 65507):
            try:
                result = "arrived" if flow.carries(size) else "damaged"
            except TimeoutError:
                result = "lost"
            print(f"  IPv{version} UDP, {size:>5} bytes  {result}", flush=True)
        result = "lost" if stalls(*connection(machines.a, machines.b, version)) else "arrived"
        print(f"  IPv{version} TCP, 20000 bytes  {result}", flush=True)


def main() -> None:
    print("a - router - b")
    print(f"The router silently drops IP fragments, and packets over {MTU} bytes.")
    with Lab() as lab:
        machines = Machines(lab).black_hole()
        print("\nFrom a to b, as they are:")
        send_traffic(machines)

        print("\na$ surplus host east", *machines.b.address.values())
        print("b$ surplus host west", *machines.a.address.values())
        machines.start()
        send_traffic(machines)
        wait_for(lambda: {path["state"] for path in machines.near.show("paths")} == {"search_complete"}, 20)
        print("\na$ surplus show paths\n" + machines.near.ask("show", "paths").stdout, end="")


if __name__ == "__main__":
    main()
