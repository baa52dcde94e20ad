"""The bundled example data."""

from importlib import resources

import pandas as pd


def load_channing() -> pd.DataFrame:
    """The 462 residents of Channing House, a retirement centre in Palo Alto, from 1964 to 1975.

    `entry` and `exit` are ages in months, `died` is 1 for a death in the centre, and `sex` is a
    category. Five rows have an exit that is not after their entry, so fit with `invalid="drop"`.

    The data are from Hyde (1980), "Testing survival with incomplete observations", in
    *Biostatistics Casebook*, as distributed in R's `boot` package by Angelo Canty and Brian Ripley
    (licence: Unlimited).

    Returns
    -------
    DataFrame

    Examples
    --------
    ltdr.load_channing().head()
    """
    with resources.files(__package__).joinpath("channing.csv").open() as file:
        data = pd.read_csv(file, dtype={"sex": "category"})
    return data.rename(columns={"cens": "died"})[["sex", "entry", "exit", "died"]]
