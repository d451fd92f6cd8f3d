from ._evaluation_figures import plot_bland_altman as plot_bland_altman
from ._evaluation_figures import plot_noise_stress as plot_noise_stress
from ._figures import plot_decomposition as plot_decomposition
from ._figures import plot_kl_response as plot_kl_response
from ._figures import plot_t_wave_trend as plot_t_wave_trend
from ._figures import plot_trends as plot_trends
from ._figures import save_figure as save_figure
from ._page import write_report as write_report
