"""A user's learners, as the stored fits name them. Do not rename or move these."""

import ltdr_bridge as ltdr


class OwnLearner:
    def fit(self, X, y, sample_weight=None):
        self.cox = ltdr.Cox(ties="breslow").fit(X, y, sample_weight)
        self.times_ = self.cox.times_
        return self

    def predict_survival(self, X, times):
        return self.cox.predict_survival(X, times)


class OwnCox(ltdr.Cox):
    pass
