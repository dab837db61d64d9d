"""The cases that break a law today: for each law, a pattern of cases and what goes wrong."""

_AT_ZERO = "A survey's terms are held at zero."
_OVER_THE_EDGE = "Rounding moves a distance over the edge of its bin."

KNOWN_FAILURES = {
    "a_stray_row_is_used_or_counted": {
        "sites*": "A site outside the domain is refused.",
        "joined": "A site outside the domain is refused.",
    },
    "units_and_origins_change_no_prediction": {
        "sites_with_terms": _AT_ZERO,
        "lines_repeated": _AT_ZERO,
        "lines_in_bins": _OVER_THE_EDGE,
    },
    "dates_and_a_projected_crs_change_no_prediction": {"lines_in_bins": _OVER_THE_EDGE},
    "the_order_of_rows_levels_and_surveys_changes_no_prediction": {"sites_with_terms": _AT_ZERO},
    "abundance_says_at_which_values_it_stands": {"*": _AT_ZERO},
    "a_size_does_not_follow_the_crs_of_another_table_in_silence": dict.fromkeys(
        ["lines*", "point_transects", "joined", "sites_with_terms"],
        "The unit is that of the first table.",
    ),
    "a_named_unit_holds_in_any_crs": {"*": "Surveys cannot name a unit."},
    "a_size_that_is_absurd_for_the_domain_is_not_taken_in_silence": {
        "*": "No size is compared with the domain."
    },
    "it_is_all_one_whether_the_animal_or_the_observer_is_mapped": {
        "lines_repeated": "Sightings go to the nearest line of either visit."
    },
    "individuals_in_a_region_agree_with_its_groups_or_the_fit_says_so": {
        "*": "One mean size serves everywhere."
    },
    "an_estimate_is_finite_and_inside_its_interval": {
        "polygons-hot_spot": "The fit is refused.",
        "sites-smooth_beyond_the_data": "The total runs away.",
    },
    "abundance_agrees_with_the_design_or_says_so": dict.fromkeys(
        ["*-hot_spot", "presences-range_edge", "*_with_random_effects", "sites-smooth*"],
        "No finding compares the two.",
    ),
    "abundance_is_as_uncertain_as_the_design": dict.fromkeys(
        ["lines_repeated", "lines_with_field", "point_transects-*"],
        "Transects that differ are taken as Poisson.",
    ),
    "with_detection_known_abundance_is_that_of_horvitz_and_thompson": {
        "lines_with_faint_animals": "The error ignores that the weights differ."
    },
    "intervals_cover_the_truth_or_the_fit_has_a_finding": {
        "binned_in_hundreds": "The branching ratio comes out too low."
    },
}
