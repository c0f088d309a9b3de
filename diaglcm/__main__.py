"""``python -m diaglcm``: fit the bundled data and print the summaries."""

from . import LatentClassModel, PartialVerificationModel, PrevalenceEstimator, datasets


def _main() -> None:
    models = {
        "Three cervical tests, by age (simulated data)": LatentClassModel.from_formula(
            "histology + caix + hpv ~ age + I(age**2)", datasets.load_simulated_cervical()
        ),
        "Two tuberculin tests in two populations (Hui and Walter)": LatentClassModel.from_formula(
            "mantoux + tine ~ C(population)", datasets.load_hui_walter(), freq_weights="count"
        ),
        "Liver scans, partly verified by biopsy": PartialVerificationModel.from_formula(
            "scan ~ 1", datasets.load_liver_scans(), reference="biopsy", freq_weights="count"
        ),
        "An HIV test against an imperfect reference": PartialVerificationModel.from_formula(
            "p24 ~ 1",
            datasets.load_hiv(),
            reference="elisa",
            reference_sensitivity=0.98,
            reference_specificity=0.93,
            freq_weights="count",
        ),
        "A rare disease: 16 positive of 100 (Rahme and Joseph)": PrevalenceEstimator.from_counts(
            16, 100, sensitivity=0.9, specificity=0.8
        ),
    }
    for title, model in models.items():
        print(f"## {title}\n\n{model.fit().summary()}\n")


if __name__ == "__main__":
    _main()
