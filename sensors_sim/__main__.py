"""`python -m sensors_sim` is the `sensors-sim` command."""

from sensors_sim.cli import main

if __name__ == "__main__":
    main()
