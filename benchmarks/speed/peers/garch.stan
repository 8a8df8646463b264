data {
  int K, T;
  array[K] int law;
  vector[K] first, second;
  matrix[K, K] root;
  vector[T] returns;
  real scale;
}
parameters {
  vector[K] w;
}
model {
  vector[K] x = root * w;
  vector[K] s = standard_lp(x, law, first, second);
  real mu = 0.25 * scale * s[1];
  real alpha = s[K - 2];
  real beta = (1 - alpha) * s[K - 1];
  real omega = square(scale) * (1 - beta + 1e-9) * s[K];
  vector[T] squares = square(returns - mu);
  vector[T] news = fma(alpha, squares, omega);
  vector[T] h = recursion(omega + (alpha + beta) * mean(squares), news, beta);
  if (K == 4) {
    returns ~ normal(mu, sqrt(h));
  } else {
    real nu = 2 + 5 * s[2];
    returns ~ student_t(nu, mu, sqrt(h * (1 - 2 / nu)));
  }
}
