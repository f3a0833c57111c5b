"""`python -m experiments.stoploss` runs the study in `experiments/studies/stoploss.py`."""

from experiments import cli
from experiments.studies.stoploss import STUDY

if __name__ == "__main__":
    cli.main(STUDY)
