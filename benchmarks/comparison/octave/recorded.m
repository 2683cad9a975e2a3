function recorded(kind, position, last, argument)
% Carry out a command of the file, and save its results if this is the first time.
global M_ options_ oo_
options_.nograph = true; options_.noprint = true; options_.TeX = false;
switch kind
  case 'steady'
    guess = oo_.steady_state;
    steady;
    oo_.steady_state = refined_steady_state(guess);
    r.steady = own(oo_.steady_state);
  case 'check'
    oo = oo_; oo.steady_state = refined_steady_state(oo_.steady_state);
    [oo_.dr.eigval, r.determinate] = check(M_, options_, oo);
    r.roots = oo_.dr.eigval;
  case {'stoch_simul', 'ramsey_policy', 'discretionary_policy'}
    r = perturbation(kind, argument, last);
  case 'estimation'
    options_.order = 1; options_.loglinear = false;
    try
      r = perturbation('stoch_simul', {}, true);
    catch
      finish('end', '');  % The calibration need not be complete.
    end
  case 'path'
    r = foresight();
  case {'extended_path', 'extended_path_call'}
    r = extended(argument{:});
  otherwise
    r = struct();
end
r.kind = kind; r.names = M_.endo_names(1:M_.orig_endo_nbr);
r.params = M_.params; r.param_names = M_.param_names;
if M_.exo_nbr, r.shock_names = M_.exo_names; end
file = fullfile(getenv('RECORD_FOLDER'), sprintf('%03d.mat', position));
if ~exist(file, 'file'), save('-v6', file, '-struct', 'r'); end
if last, finish('end', ''); end
end

function rows = own(rows)
% Without Dynare's auxiliary variables.
global M_
rows = rows(1:M_.orig_endo_nbr, :);
end

function values = refined_steady_state(guess)
% Dynare's steady state, solved again from itself at the tightest tolerance that Dynare reaches.
global M_ options_ oo_
values = oo_.steady_state;
if options_.steadystate_flag || options_.logged_steady_state || options_.discretionary_policy
  return
end
options = options_;
for tolerance = [options_.solve_tolf, 1e-8, 1e-10, 1e-12]
  options.solve_tolf = min(tolerance, options.solve_tolf);
  try
    [found, ~, info] = evaluate_steady_state(values, M_, options, oo_, true);
  catch
    return
  end
  if info(1) || isequal(found, guess) && is_one_of_many(guess), return, end
  values = found;
  options.solve_tolx = 1e-15; options.steady.maxit = 10;
end
end

function open = is_one_of_many(values)
% With unit roots, solving again would only move a guess that Dynare accepts, and at random.
global M_ options_ oo_
open = false;
if options_.block || options_.bytecode, return, end
series = [oo_.exo_steady_state; oo_.exo_det_steady_state];
[~, slopes] = feval([M_.fname '.static'], values, series, M_.params);
open = all(isfinite(slopes(:))) && rank(full(slopes)) < numel(values);
end

function r = perturbation(kind, variables, last)
global M_ options_ oo_
asked = options_;
options_.order = min(asked.order, 2); options_.replic = 1; options_.simul_replic = 1;
options_.periods = min(asked.periods, asked.drop + 100);
if last  % Otherwise the file's MATLAB may go on to read these.
  options_.periods = 0; options_.nomoments = true; options_.irf = 0;
end
start = oo_.steady_state;
oo_.steady_state = refined_steady_state(start);
if strcmp(kind, 'discretionary_policy')
  [info, oo_, options_, M_] = discretionary_policy(M_, options_, oo_, variables);
else
  options_.ramsey_policy = options_.ramsey_policy || strcmp(kind, 'ramsey_policy');
  [info, oo_, options_, M_] = stoch_simul(M_, options_, oo_, variables);
end
assignin('base', 'info', info);
if info(1), print_info(info, false, options_); end
if ~options_.loglinear, oo_.steady_state = start; end
options_.order = asked.order; options_.periods = asked.periods;

dr = oo_.dr;
r = struct('steady', own(dr.ys), 'order', asked.order, 'loglinear', asked.loglinear);
if isfield(dr, 'eigval'), r.roots = dr.eigval; end
r.covariance = M_.Sigma_e;
factor = chol(M_.Sigma_e + 1e-14 * eye(M_.exo_nbr))';
options = options_; options.k_order_solver = false; options.pruning = true;
[r.impact, r.responses] = responses(dr, factor, options);
refined = refined_rule(dr);
if ~isempty(refined)
  [r.refined_impact, r.refined_responses] = responses(refined, factor, options);
end
if asked.order > 1 && ~asked.linear && isfield(dr, 'ghs2') && ~M_.hessian_eq_zero
  % A pruned path shows every second-order term, whatever the auxiliary variables are.
  r.shocks = sin((1:12)' * (1:M_.exo_nbr)) * factor';
  path = simult_(M_, options, dr.ys, dr, r.shocks, 2);
  r.pruned = own(path(:, end - 11:end));
end
end

function [impact, paths] = responses(dr, factor, options)
global M_
impact = own(dr.ghu(dr.inv_order_var, :));
paths = zeros(M_.orig_endo_nbr, 40, M_.exo_nbr);
for shock = find(diag(M_.Sigma_e) > 1e-13)'
  paths(:, :, shock) = own(irf(M_, options, dr, factor(:, shock), 40, 0, 1, 1));
end
end

function r = foresight()
global M_ options_ oo_
perfect_foresight_solver;
if ~oo_.deterministic_simulation.status, error('Dynare found no path.'); end
asked = options_;
solved = oo_;
for tolerance = [1e-10, 1e-8]
  tighten(tolerance);
  options_.no_homotopy = true; options_.simul.maxit = 4;
  try
    perfect_foresight_solver;
  catch
    oo_.deterministic_simulation.status = false;
  end
  options_ = asked;
  if oo_.deterministic_simulation.status, break, end
  oo_ = solved;
end
r.path = own(oo_.endo_simul(:, M_.maximum_lag + (1:options_.periods)));
end

function r = extended(start, periods, shocks, options, ~, ~)
global M_ options_ oo_
r.order = options.ep.stochastic.order;
if r.order > 0, return, end
asked = options_;
periods = min(periods, 5);
if options.ep.solve_algo < 10, options.ep.stack_solve_algo = 0; end  % Sparse, so far quicker.
for tolerance = [1e-10, 1e-8, 1e-6, Inf]
  options_ = options;
  if isfinite(tolerance)
    tighten(tolerance);
    options_.no_homotopy = true; options_.ep.maxit = 20;
  end
  try
    [~, result] = extended_path(start, periods, shocks, options_, M_, oo_);
  catch problem
    if isfinite(tolerance), continue, end
    rethrow(problem);
  end
  r.path = own(result.endo_simul(:, 2:end));
  if columns(r.path) == periods, break, end
end
options_ = asked;
if columns(r.path) < periods, error('Dynare found no extended path.'); end
r.start = own(result.endo_simul(:, 1));
r.shocks = result.exo_simul(1:columns(r.path), :);
r.lookahead = options.ep.periods;
end

function tighten(tolerance)
global options_
options_.dynatol.f = min(tolerance, options_.dynatol.f);
options_.dynatol.x = min(tolerance, options_.dynatol.x);
options_.solve_tolf = min(tolerance, options_.solve_tolf);
options_.lmmcp.TolFun = tolerance; options_.lmmcp.TolX = tolerance;
end
