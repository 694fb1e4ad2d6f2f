//! The part of the viewers that a cache of the most popular titles serves.

use tierstream_config::settings::scenario::Popularity;

/// The weights of this many titles are added one by one. Beyond them an integral is as good.
const SUMMED_TITLES: f64 = 100.0;

/// The hit rate with the fraction `cached` of `titles` titles in the cache. A title that is there in
/// part serves that part of its viewers.
pub fn hit_rate(popularity: Popularity, titles: usize, cached: f64) -> f64 {
    let cached = cached.min(1.0);
    let rate = match popularity {
        Popularity::Uniform => cached,
        Popularity::Split { titles, viewers } if cached <= titles => viewers * cached / titles,
        Popularity::Split { titles, viewers } => {
            1.0 - (1.0 - viewers) * (1.0 - cached) / (1.0 - titles)
        }
        Popularity::Zipf(skew) => {
            weight(titles as f64 * cached, skew) / weight(titles as f64, skew)
        }
    };
    rate.clamp(0.0, 1.0)
}

/// The weight of the first `titles` under Zipf's law.
fn weight(titles: f64, skew: f64) -> f64 {
    let ranks = (1..=titles.min(SUMMED_TITLES).ceil() as u32).map(f64::from);
    let head: f64 = ranks.map(|rank| (titles - rank + 1.0).min(1.0) * rank.powf(-skew)).sum();
    let (from, to) = (SUMMED_TITLES + 0.5, titles.max(SUMMED_TITLES) + 0.5);
    let (span, power) = ((to / from).ln(), 1.0 - skew);
    // In this form the integral stays exact as the skew comes close to one.
    head + from.powf(power) * if power == 0.0 { span } else { (power * span).exp_m1() / power }
}
