import argparse

from battery.config.loading import preset_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("preset", metavar="PRESET")


def run(args: argparse.Namespace) -> int:
    print(preset_text(args.preset), end="")
    return 0
