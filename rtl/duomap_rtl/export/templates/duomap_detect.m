function [llr, overflow, words] = {{ prefix }}_detect(y, h, noise, qam, varargin)
%{{ PREFIX }}_DETECT  The LLRs that {{ prefix }}_top gives for y = h s + n, bit for bit.
%   LLR = {{ prefix }}_detect(Y, H, NOISE, QAM), for symbols of unit mean power:
%     Y      tones x antennas, with up to {{ config.antennas }} antennas, as nrExtractResources gives it
%     H      tones x antennas x layers, with one or two layers
%     NOISE  the variance: a scalar, or a vector with one for each tone.
%            Or the covariance: antennas x antennas, or tones x antennas x antennas.
%     QAM    the order, up to {{ config.max_qam }}, or each layer's: 16, [16 4], '16QAM' or {'16QAM', 'QPSK'}.
%            One layer may also be 2, or 'BPSK'.
%     LLR    tones x bits, with layer 1's bits first. An LLR is ln P(1)/P(0), unless 'sign' says otherwise.
%
%   [LLR, OVERFLOW, WORDS] = {{ prefix }}_detect(...) also gives each tone's flag, which mostly says that
%   it was limited, and its input word, as {{ prefix }}_model takes it.
%
%   {{ prefix }}_detect(..., NAME, VALUE) takes:
%     'prior'     a-priori LLRs, tones x bits{{ "" if config.priors else ". This detector takes only zeros" }}
%     'output'    'posterior' (the default) or 'extrinsic'
%     'sign'      'p1/p0' (the default) for LTE Toolbox, whose soft bits are negative for 0, or 'p0/p1' for
%                 5G Toolbox, WLAN Toolbox and ldpcDecode, whose soft bits are positive for 0. It holds for the priors too.
%     'labels'    '3gpp' (the default) or '802.11', likewise
{% if config.takes_gram %}
%     'gram'      H' * inv(C) * H for the noise's covariance C: tones x layers x layers
%     'matched'   H' * inv(C) * Y: tones x layers. With these two, for any number of antennas, give [] for Y, H and NOISE.
{% else %}
%     'gain'      multiplies Y and H, which are then quantised as they are. By default each tone fills the ports.
{% endif %}
%     'tone_qam'  each tone's own order, up to QAM: tones x 1, or tones x layers. A layer keeps the columns that
%                 QAM gives it, with its bits first and then zeros.
%
%   Run {{ prefix }}_build once first. See also {{ prefix }}_model, {{ prefix }}_example.

narginchk(4, Inf);
{{ prefix }}_check();
options = parse_options(varargin);
is_gram = ~isequal(size(options.gram), size(options.matched), [0 0]);
if is_gram
    require({{ "true" if config.takes_gram else "false" }}, 'gram: this detector takes y, h and the noise');
    require(isempty(y) && isempty(h) && isempty(noise), 'gram: takes the place of y, h and the noise, so give [] for those');
    y = numbers('matched', options.matched);
    h = numbers('gram', options.gram);
else
    y = numbers('y', y);
    h = numbers('h', h);
end
[tones, antennas] = size(y);
layers = size(h, 3);
if is_gram
    require(ismatrix(y) && any(antennas == 1:2), 'matched: expected tones x layers, with one or two layers');
    require(ndims(h) <= 3 && size(h, 1) == tones && size(h, 2) == antennas && layers == antennas, 'gram: expected %d x %d x %d', tones, antennas, antennas);
    variance = zeros(tones, 1);
    covariance = zeros(tones, 0);
else
    require(ismatrix(y) && antennas >= 1 && antennas <= {{ config.antennas }}, ...
        'y: expected tones x antennas, with up to {{ config.antennas }} antennas{{ "; for more, give gram and matched" if config.takes_gram }}');
    require(ndims(h) <= 3 && size(h, 1) == tones && size(h, 2) == antennas && any(layers == 1:min(antennas, 2)), ...
        'h: expected %d x %d x layers, with one or two layers and no more than the antennas', tones, antennas);
    [variance, covariance] = parse_noise(numbers('noise', noise), tones, antennas);
end
[orders, slots] = parse_orders(qam, options.tone_qam, tones, layers);

is_wlan = strcmp(options.labels, '802.11');
% BPSK is the I axis of QPSK, on a turned column.
turn = 1 + 1i;
if is_wlan
    turn = sqrt(2);
end
is_bpsk = orders(:, 1) == 2;
if is_gram
    y(is_bpsk, :) = y(is_bpsk, :) * conj(turn);
    turn = 2;
end
h(is_bpsk, :, 1) = h(is_bpsk, :, 1) * turn;
polarity = 1 - 2 * xor(strcmp(options.sign, 'p0/p1'), is_wlan);
[at_port, at_caller] = places(orders, slots, is_wlan);

prior = numbers('prior', options.prior);
port_prior = zeros(tones, {{ 4 * config.axis_bits }});
if ~isequal(size(prior), [0 0])
    require(isreal(prior) && (isscalar(prior) || isequal(size(prior), [tones sum(slots)]) || isequal(size(prior), [1 sum(slots)])), ...
        'prior: expected %d x %d real numbers', tones, sum(slots));
    prior = bsxfun(@plus, prior, zeros(tones, sum(slots)));
    port_prior(at_port) = polarity * prior(at_caller);
end

% The chip has two layers and at least two antennas. What the tones lack is zero.
used = max(antennas, 2);
channel = zeros(tones, used, 2);
channel(:, 1:antennas, 1:layers) = h;
values = [y, zeros(tones, used - antennas), reshape(channel, tones, 2 * used), covariance].';
parts = zeros(2 * size(values, 1), tones);
parts(1:2:end, :) = real(values);
parts(2:2:end, :) = imag(values);
orders = [max(orders, 4), 4 * ones(tones, 2 - layers)];
words = {{ prefix }}_mex('pack', [[orders, variance, port_prior].'; parts], [used * ~is_gram, strcmp(options.output, 'extrinsic'), options.gain]);
[port_llr, overflow] = {{ prefix }}_mex('unpack', {{ prefix }}_mex('model', words));
port_llr = port_llr.';
llr = zeros(tones, sum(slots));
llr(at_caller) = polarity * port_llr(at_port) + 0;
words = words.';
end

function options = parse_options(pairs)
options = struct('prior', [], 'output', 'posterior', 'sign', 'p1/p0', 'labels', '3gpp', 'gain', [], 'tone_qam', [], 'gram', [], 'matched', []);
require(mod(numel(pairs), 2) == 0, 'expected pairs of a name and a value after qam, as in ''prior'', la');
for k = 1:2:numel(pairs)
    options.(one_of('option', pairs{k}, fieldnames(options).')) = pairs{k + 1};
end
options.output = one_of('output', options.output, {'posterior', 'extrinsic'});
options.sign = one_of('sign', options.sign, {'p1/p0', 'p0/p1'});
options.labels = one_of('labels', options.labels, {'3gpp', '802.11'});
gain = numbers('gain', options.gain);
require(isempty(gain) || (isscalar(gain) && isreal(gain) && gain >= 1e-100 && gain <= 1e100), 'gain: expected one factor above zero, not in dB');
options.gain = sum(gain(:));
end

function [variance, covariance] = parse_noise(noise, tones, antennas)
% A row for each tone. One of the two is zero.
variance = zeros(tones, 1);
covariance = zeros(tones, max(antennas, 2) ^ 2);
if isscalar(noise) || (numel(noise) == tones && (isvector(noise) || tones == 0))
    require(all(imag(noise(:)) == 0 & real(noise(:)) > 0), 'noise: a variance must be real and above zero, not in dB');
    variance(:) = real(noise(:));
elseif isequal(size(noise), [antennas antennas])
    covariance = repmat(noise(:).', tones, 1);
else
    require(isequal(size(noise), [tones antennas antennas]), ...
        'noise: expected a scalar, %d variances, or a covariance of %d x %d or %d x %d x %d', tones, antennas, antennas, tones, antennas, antennas);
    covariance = reshape(noise, tones, antennas ^ 2);
end
end

function [orders, slots] = parse_orders(qam, own, tones, layers)
% Each tone's orders, and each layer's columns of LLRs.
known = [2, 4 .^ (1:{{ config.axis_bits }})];
if ischar(qam) || isstring(qam) || iscellstr(qam)
    names = regexprep(regexprep(lower(cellstr(qam)), '[-_ ]|qam', ''), {'^bpsk$', '^qpsk$'}, {'2', '4'});
    qam = str2double(names);
end
qam = numbers('qam', qam);
require(any(numel(qam) == [1 layers]), 'qam: expected one order, or one for each layer. An order for each tone goes in ''tone_qam''');
require(isreal(qam) && all(ismember(qam(:), known)), 'qam: expected orders among %s', mat2str(known));
highest = qam(:).' .* ones(1, layers);
slots = log2(highest);
orders = repmat(highest, tones, 1);
own = numbers('tone_qam', own);
if ~isequal(size(own), [0 0])
    require(ismatrix(own) && size(own, 1) == tones && any(size(own, 2) == [1 layers]), 'tone_qam: expected %d x 1 or %d x %d', tones, tones, layers);
    own = repmat(own, 1, layers / size(own, 2));
    require(isreal(own) && all(ismember(own(:), known) & own(:) <= orders(:)), 'tone_qam: expected orders up to those of qam');
    orders = own;
end
require(layers == 1 || all([orders(:); highest(:)] > 2), 'qam: the chip takes BPSK only on a single layer');
end

function [at_port, at_caller] = places(orders, slots, is_wlan)
% Where each bit lies in the port's slots, and in the caller's columns. 802.11 has a layer's I bits before its Q bits.
tones = size(orders, 1);
at_port = zeros(0, 1);
at_caller = zeros(0, 1);
for layer = 1:numel(slots)
    kinds = unique(orders(:, layer));
    for k = 1:numel(kinds)
        chosen = find(orders(:, layer) == kinds(k));
        bits = 0:log2(kinds(k)) - 1;
        ours = bits;
        if is_wlan
            ours = [bits(1:2:end), bits(2:2:end)];
        end
        port = bsxfun(@plus, chosen, tones * ({{ 2 * config.axis_bits }} * (layer - 1) + ours));
        caller = bsxfun(@plus, chosen, tones * (sum(slots(1:layer - 1)) + bits));
        at_port = [at_port; port(:)]; %#ok<AGROW>
        at_caller = [at_caller; caller(:)]; %#ok<AGROW>
    end
end
end

function value = numbers(name, value)
require(isnumeric(value), '%s: expected numbers, got %s', name, class(value));
value = full(double(value));
end

function word = one_of(name, value, choices)
if isstring(value)
    value = char(value);
end
require(ischar(value) && isrow(value) && any(strcmpi(value, choices)), '%s: expected one of %s', name, strjoin(choices, ', '));
word = lower(value);
end

function require(holds, varargin)
if ~holds
    error('{{ prefix }}:input', varargin{:});
end
end
