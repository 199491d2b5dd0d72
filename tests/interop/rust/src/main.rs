//! `mint v1|v2|v2j` prints a bundle, one macaroon a line. `verify MACAROON...` prints its verdict.

use macaroon::{Format, Macaroon, MacaroonKey, Result, Verifier};

fn main() -> Result<()> {
    macaroon::initialize()?;
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if arguments[0] == "mint" {
        return mint(&arguments[1]);
    }
    match verify(&arguments[1..]) {
        Ok(()) => println!("ok"),
        Err(error) => println!("{error}"),
    }
    Ok(())
}

fn key(name: &str) -> MacaroonKey {
    MacaroonKey::generate(format!("{name} key").as_bytes())
}

fn start(name: &str, caveat: &str) -> Result<Macaroon> {
    let mut made = Macaroon::create(Some("https://rust.example".into()), &key(name), name.into())?;
    made.add_first_party_caveat(caveat.into());
    Ok(made)
}

fn mint(format: &str) -> Result<()> {
    let mut root = start("root", "a = é")?;
    let (mut outer, mut inner) = (start("outer", "b")?, start("inner", "c")?);
    root.add_third_party_caveat("https://outer.example", &key("outer"), "outer".into());
    outer.add_third_party_caveat("https://inner.example", &key("inner"), "inner".into());
    root.bind(&mut outer);
    root.bind(&mut inner);
    for each in [root, outer, inner] {
        let format = match format {
            "v1" => Format::V1,
            "v2" => Format::V2,
            _ => Format::V2JSON,
        };
        println!("{}", each.serialize(format)?);
    }
    Ok(())
}

fn verify(tokens: &[String]) -> Result<()> {
    let bundle = tokens.iter().map(Macaroon::deserialize).collect::<Result<Vec<_>>>()?;
    let mut verifier = Verifier::default();
    for fact in ["a = é", "b", "c"] {
        verifier.satisfy_exact(fact.into());
    }
    verifier.verify(&bundle[0], &key("root"), bundle[1..].to_vec())
}
