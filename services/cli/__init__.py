"""The `trajservo` command."""


def main() -> None:
    from services.cli.app import run

    run()
