function out = {{ prefix }}_model(words, top)
%{{ PREFIX }}_MODEL  The output words of {{ prefix }}_top for its input words, bit for bit.
%   OUT = {{ prefix }}_model(WORDS) takes a word in each row, in either of two forms, and answers in the same one:
%     uint8   {{ layouts.IN.width // 8 }} bytes, lowest first
%     char    {{ layouts.IN.width // 4 }} hex digits, highest first, as in vectors/stimulus.hex. A cell array of them also does.
{% if second %}
%
%   OUT = {{ prefix }}_model(WORDS, 'factor') is {{ prefix }}_factor_top, from covariances to noise words.
{% endif %}
%
%   See also {{ prefix }}_detect.

narginchk(1, 2);
job = 'model';
bytes = {{ layouts.IN.width // 8 }};
if nargin > 1
{% if second %}
    require(isequal(top, 'factor'), 'the second argument can only be ''factor''');
    job = 'factor';
    bytes = {{ second.IN.width // 8 }};
{% else %}
    require(isempty(top), 'this detector has no second top');
{% endif %}
end
{{ prefix }}_check();
if iscellstr(words) || isstring(words)
    words = char(words);
end
is_hex = ischar(words);
if is_hex
    require(isempty(words) || (ismatrix(words) && size(words, 2) == 2 * bytes), 'words: expected %d hex digits in each row', 2 * bytes);
    [known, digits] = ismember(double(lower(words)), double('0123456789abcdef'));
    require(all(known(:)), 'words: has a character that is no hex digit');
    digits = reshape(digits - 1, numel(digits) / (2 * bytes), 2 * bytes);
    words = uint8(16 * digits(:, end - 1:-2:1) + digits(:, end:-2:2));
end
require(isa(words, 'uint8') && isreal(words) && ismatrix(words) && size(words, 2) == bytes, 'words: expected hex, or uint8 with %d columns', bytes);
out = {{ prefix }}_mex(job, words.').';
if is_hex
    text = sprintf('%02x', fliplr(out).');
    out = reshape(text(1:2 * numel(out)), 2 * size(out, 2), size(out, 1)).';
end
end

function require(holds, varargin)
if ~holds
    error('{{ prefix }}:input', varargin{:});
end
end
