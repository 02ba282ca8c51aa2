"""The steps of scripts/demo, in the lab that the scenario tests use."""

from lab import WIRE, Lab
from program import wait_for
from sites import Sites

MTU = 1357


def send_datagrams(sites: Sites) -> None:
    for version in (4, 6):
        flow = sites.flow(version)
        flow.receiver.settimeout(0.5)
        for size in (1000, 1400, 4000, 20000, 65507):
            try:
                result = "arrived" if flow.carries(size) else "damaged"
            except TimeoutError:
                result = "lost"
            print(f"  IPv{version} {size:>6} bytes  {result}", flush=True)


def main() -> None:
    print("host - appliance - router - appliance - host")
    print(f"The router silently drops IP fragments, and packets over {MTU} bytes.")
    with Lab() as lab:
        sites = Sites(lab)
        sites.router.narrow(MTU)

        print("\nWith both appliances as plain wires:")
        with sites.near_box.surplus(*WIRE), sites.far_box.surplus(*WIRE):
            sites.await_neighbours()
            send_datagrams(sites)

        print("\nWith the appliances as an endpoint pair:")
        sites.start(patient=False)
        send_datagrams(sites)
        wait_for(lambda: {path["state"] for path in sites.near.show("paths")} == {"search_complete"})
        print("\n$ surplus show paths\n" + sites.near.ask("show", "paths").stdout, end="")


if __name__ == "__main__":
    main()
