"""``python -m ecgnn``."""

from ecgnn.cli import main

if __name__ == "__main__":
    main()
