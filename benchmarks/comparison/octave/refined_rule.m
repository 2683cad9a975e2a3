function refined = refined_rule(dr)
% Dynare's first-order rule, iterated on Dynare's own linear equations to remove rounding errors.
% It is empty if there are none to speak of.
global M_ options_ oo_
refined = [];
dates = M_.lead_lag_incidence;
if options_.loglinear || options_.block || options_.bytecode || options_.discretionary_policy ...
    || M_.exo_det_nbr || rows(dates) < 3
  return
end
[variable, ~] = find(dates');
series = repmat(oo_.exo_steady_state', M_.maximum_lag + M_.maximum_lead + 1, 1);
[~, slopes] = feval([M_.fname '.dynamic'], dr.ys(variable), series, M_.params, dr.ys, ...
                    M_.maximum_lag + 1);
slopes = [zeros(M_.endo_nbr, 1), slopes ./ max(abs(slopes), [], 2)];
states = dr.order_var(M_.nstatic + (1:M_.nspred));
on_lag = slopes(:, 1 + dates(1, states)); on_lead = slopes(:, 1 + dates(3, :));
rule = dr.ghx(dr.inv_order_var, :);
for step = 1:500
  on_now = slopes(:, 1 + dates(2, :));
  on_now(:, states) += on_lead * rule;
  before = rule;
  rule = -on_now \ on_lag;
  if norm(rule(:) - before(:), Inf) < 1e-13 * norm(rule(:), Inf), break, end
end
if step > 1
  refined = dr;
  refined.ghx = rule(dr.order_var, :);
  refined.ghu = -(on_now \ slopes(:, 2 + nnz(dates):end))(dr.order_var, :);
end
end
