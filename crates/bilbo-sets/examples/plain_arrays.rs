//! The trusted sets over plain arrays, in a row where the two thresholds disagree.

use bilbo_sets::{Bounds, Error, LowerLevel, Threshold};

fn main() -> Result<(), Error> {
    // The follower would prefer z = 1, but nothing is known of its constraint there.
    let objective = Bounds::new(&[0.0, 1.0], &[0.01, 0.01], 2.0)?;
    let constraint = Bounds::new(&[1.0, 0.0], &[0.01, 1.0], 2.0)?;

    let published = LowerLevel::new(objective, &[constraint], Threshold::Published)?;
    let certified = LowerLevel::new(objective, &[constraint], Threshold::Certified { eta: 0.0 })?;
    println!("published P⁺ = {:?}, certified P⁺ = {:?}", published.p_plus(), certified.p_plus());
    assert_eq!((published.p_plus(), certified.p_plus()), (vec![1], vec![0, 1]));
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
