"""What the labels of an input mean: its axes, times, cells and units.

Inputs and results

- `inputs.py` takes predictors and responses in each form, and `cf_decoding.py` decodes them.
- `frames.py` turns pandas objects into xarray's, and `pandas_inputs.py` says how, by argument.
- `axes.py` finds which dim is time, start, lead or member, and `set_axes.py` takes the user's word.
- `results.py` gives results the input's form, and `attributes.py` describes them.
- `targets.py` marks a window's totals.

Units

- `unit_spellings.py` reads their text, `measures.py` says what they measure, and `quantities.py`
  takes them from pint's arrays. `units.py` tells amounts from rates.
- `conversion.py` converts values, with the days from `step_lengths.py` and the offsets from
  `temperatures.py`.
- `variable_names.py` recognises rain, and `rain_screen.py` finds rain that cannot be rain.
  `converted_rain.py` runs that screen on rain that changes its units.

Time

- `calendars.py` turns dates into integers, `clock.py` those into steps, and `timeline.py` reads a
  whole coordinate. `time_checks.py` refuses stamps that cannot be read, or could be in two ways.
- `stamp_steps.py` finds the clock of bare stamps, and remembers the last few that it read.
- `new_stamps.py` stamps the steps that a record lacks.
- `seasons.py` has years that begin in any month, and `date_keys.py` packs dates into keys.
- `base_period.py` reports a base period that is mostly outside the record.
- `padding.py` does so for a record that is padded with NaN.
- `periods.py` names the months, seasons, years and windows that values are totalled over.
- `selected_months.py` tells one month of each year from annual values.
- `hindcast.py` finds the step that each start and lead is valid for, and `initial.py` the last one
  observed before each start.
- `observed_steps.py` is the time axis of observations that come by start and lead.
- `lead_units.py` reads leads as numbers, and `shared_leads.py` those that copy a forecast's.
- `unlike_steps.py` and `year_pairs.py` report two records that do not pair, or could in two ways.

The interval that a value covers, worked out as `axes.decoded` takes an input in

- `covered_times.py` relabels a series, and `covered_leads.py` a hindcast's leads, by the steps that
  they cover. `monthly_steps.py` lays out GRIB's monthly forecasts by start and month.
- `marks.py` has the attributes by which results are read the same way.
- `accumulation.py` tells running totals from amounts, and `lead_checks.py` keeps them from meeting
  observations.

Cells

- `cells.py` holds the cell dims, and `grid_matching.py` matches two sets of cells by label.
- `places.py` says where on Earth they are, and `grid_advice.py` what to do if two sets differ.
- `areas.py` gives each cell's area, and `seeds.py` its random seed. `projections.py` reads
  rasters, rotated poles and map projections, and `curvilinear.py` measures cells by their centres.
"""
