"""The radios command."""

from sdr_link.cli.options import AsJson
from sdr_link.cli.terminal import show, show_json, show_pairs


def radios(as_json: AsJson = False) -> None:
    """List the radio configs, and which drivers are installed. No radio is opened or searched for.

    Example: sdr-link radios
    """
    from sdr_link.radios import config_names, driver_status, load_config
    from sdr_link.radios.config import FOLDER

    configs = {name: load_config(name) for name in config_names()}
    statuses = {config.driver: driver_status(config.driver) for config in configs.values()}
    if as_json:
        for name, config in configs.items():
            installed, detail = statuses[config.driver]
            fields = {"name": name, "description": config.description, "path": str(FOLDER / f"{name}.yaml")}
            show_json(fields | {"driver": config.driver, "installed": installed, "detail": detail})
        return
    show_pairs([("Radio", f"{'Driver':<12}What it is")])
    show_pairs((name, f"{config.driver:<12}{config.description or ''}") for name, config in configs.items())
    show("")
    show_pairs([("Driver", f"{'Installed':<12}Detail")])
    show_pairs((driver, f"{'yes' if found else 'no':<12}{detail}") for driver, (found, detail) in statuses.items())
    show("")
    show(f"To make a config of your own, copy one from {FOLDER}")
