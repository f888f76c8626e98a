"""For `python -m toll_opt.cli`."""

from toll_opt.cli import main

if __name__ == "__main__":
    main()
