"""`python -m experiments.portfolio` runs the study in `experiments/studies/portfolio.py`."""

from experiments import cli
from experiments.studies.portfolio import STUDY

if __name__ == "__main__":
    cli.main(STUDY)
