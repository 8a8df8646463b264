data {
  int K, T;
  array[K] int law;
  vector[K] first, second;
  matrix[K, K] root;
  vector[T] returns;
  real scale;
  real close_mean, close_variance;
  int M;
  matrix[T, M] scores;  // each over its standard deviation
}
transformed data {
  vector[T] squares = rows_dot_self(scores);
  real presample = mean(square(returns - close_mean)) / close_variance;
}
parameters {
  vector[K] w;
}
model {
  vector[K] x = root * w;
  vector[K] s = standard_lp(x, law, first, second);
  real nu = 2 + 5 * s[1];
  vector[M] weights;
  real alpha = 0;
  for (i in 1 : M) {
    weights[i] = sqrt(1 - alpha) * (2 * s[1 + i] - 1);
    alpha += square(weights[i]);
  }
  real beta = (1 - alpha) * s[K - 1];
  real omega = square(scale) * (1 - beta + 1e-9) * s[K];
  vector[T] news = omega + square(scores * weights);
  vector[T] h = recursion(omega + (alpha + beta) * presample, news, beta);
  real power = (nu + M) / 2;
  target += T * (lgamma(power) - lgamma(nu / 2) + nu / 2 * log(nu - 2));
  target += nu / 2 * sum(log(h)) - power * sum(log(fma(nu - 2, h, squares)));
}
