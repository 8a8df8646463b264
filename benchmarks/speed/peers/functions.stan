// Goes before each program. The priors come as data: law 1 is normal, 2 beta, 3 gamma, 4 lognormal,
// 5 Student t of scale 1.
// The coordinates are root * w, which stands in for the dense metric that PyStan does not offer.
functions {
  // From coordinates on the whole line to standard values, with their priors and Jacobians.
  vector standard_lp(vector x, array[] int law, vector first, vector second) {
    vector[rows(x)] s;
    for (k in 1 : rows(x)) {
      if (law[k] == 1) {
        s[k] = x[k];
        s[k] ~ normal(first[k], second[k]);
      } else if (law[k] == 2) {
        s[k] = inv_logit(x[k]);
        target += first[k] * log_inv_logit(x[k]) + second[k] * log1m_inv_logit(x[k]);
      } else if (law[k] == 3) {
        s[k] = exp(x[k]);
        target += first[k] * x[k] - second[k] * s[k];
      } else if (law[k] == 4) {
        s[k] = exp(x[k]);
        x[k] ~ normal(first[k], second[k]);
      } else {
        s[k] = x[k];
        s[k] ~ student_t(first[k], second[k], 1);
      }
    }
    return s;
  }

  // y[1] = start, and y[t + 1] = news[t] + beta y[t].
  vector recursion(real start, vector news, real beta) {
    vector[rows(news)] y;
    y[1] = start;
    for (t in 2 : rows(news)) {
      y[t] = fma(beta, y[t - 1], news[t - 1]);
    }
    return y;
  }
}
