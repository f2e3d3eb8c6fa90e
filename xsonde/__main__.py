"""``python -m xsonde`` is the ``xsonde`` command."""

from xsonde.cli import main

if __name__ == "__main__":
    main()
