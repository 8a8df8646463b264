data {
  int K, T;
  array[K] int law;
  vector[K] first, second;
  matrix[K, K] root;
  vector[T] returns;
  real scale;
}
transformed data {
  vector[T] yesterday = append_row(0, head(returns, T - 1));
}
parameters {
  vector[K] w;
}
model {
  vector[K] x = root * w;
  vector[K] s = standard_lp(x, law, first, second);
  real mu = 0.25 * scale * s[1];
  real alpha = s[2];
  real beta = (1 - alpha) * s[3];
  real omega = square(scale) * (1 - beta + 1e-9) * s[4];
  real b = s[5] / scale;
  real c = 4 * s[6] / scale;
  real a = -3 - c * scale + 2 * s[7];
  vector[T] shocks = returns - mu;
  vector[T] squares = square(shocks);
  vector[T] news = fma(alpha, squares, omega);
  vector[T] h = recursion(omega + (alpha + beta) * mean(squares), news, beta);
  vector[T] sigma = sqrt(h);
  vector[T] log_odds = fma(c, sigma, fma(b, yesterday, a));
  vector[T] z = shocks ./ sigma;

  // Every day counts as ordinary first. Only a loss can be a crash, and gets a further term.
  array[T] int days;
  int n = 0;
  for (t in 1 : T) {
    if (z[t] < 0) {
      n += 1;
      days[n] = t;
    }
  }
  vector[n] loss = -z[days[1 : n]];
  vector[n] log_loss = log(loss);
  target += -0.5 * dot_self(z) - sum(log(sigma)) - sum(log1p_exp(log_odds));
  target += log1p_exp(log_odds[days[1 : n]] + 0.5 * (square(loss) - square(log_loss)) - log_loss);
}
