function {{ prefix }}_example()
%{{ PREFIX }}_EXAMPLE  Detect the datasheet's worked tone, and check the model against the exported vectors.
%   It ends with an error if anything differs. Run {{ prefix }}_build first.

y = {{ matlab(worked.y) }};
h = reshape({{ matlab(worked.h) }}, 1, 2, 2);
noise = {{ matlab(worked.noise_var if worked.noise_cov is none else worked.noise_cov) }};
llr = {{ prefix }}_detect(y, h, noise, {{ matlab(worked.orders) }}, 'prior', {{ matlab(worked.prior) }});
fprintf('LLRs %s\n', mat2str(llr));
if ~isequal(llr, {{ matlab(worked.llrs.values() | list) }} * {{ config.formats.llr.step }})
    error('{{ prefix }}:mismatch', 'FAIL: these are not the LLRs of the datasheet');
end

folder = fileparts(fileparts(mfilename('fullpath')));
check(fullfile(folder, 'vectors'));
{% if second %}
check(fullfile(folder, 'factor', 'vectors'), 'factor');
{% endif %}
fprintf('PASS\n');
end

function check(folder, varargin)
found = {{ prefix }}_model(read_words(fullfile(folder, 'stimulus.hex')), varargin{:});
expected = read_words(fullfile(folder, 'expected.hex'));
if isempty(found) || ~isequal(found, expected)
    error('{{ prefix }}:mismatch', 'FAIL: the model does not give the words of %s', fullfile(folder, 'expected.hex'));
end
fprintf('%d words equal those in %s\n', size(found, 1), folder);
end

function words = read_words(file)
words = char(regexp(fileread(file), '\S+', 'match'));
end
