// Mints or verifies with the npm package named in the first argument, as go/macaroonv2 does.
import { readFileSync } from "node:fs";
import macaroon from "macaroon";
import macaroonsJs from "macaroons.js";

const request = JSON.parse(readFileSync(0, "utf8"));
const { Format, Outer, Inner, Facts } = request;
const bytes = (text) => Buffer.from(text, "base64");

const peers = {
  macaroon: {
    mint() {
      const start = (key, identifier, caveat) => {
        const made = macaroon.newMacaroon({
          rootKey: bytes(key),
          identifier,
          location: "https://js.example",
          version: Format === "v1j" ? 1 : 2,
        });
        made.addFirstPartyCaveat(caveat);
        return made;
      };
      const root = start(request.Key, "id", "a = é");
      const outer = start(Outer.Key, bytes(Outer.ID), "b");
      const inner = start(Inner.Key, bytes(Inner.ID), "c");
      root.addThirdPartyCaveat(bytes(Outer.Key), bytes(Outer.ID), "https://outer.example");
      outer.addThirdPartyCaveat(bytes(Inner.Key), bytes(Inner.ID), "https://inner.example");
      outer.bindToRoot(root.signature);
      inner.bindToRoot(root.signature);
      return JSON.stringify([root, outer, inner].map((each) => each.exportJSON()));
    },
    verify() {
      const read = (data) => (Format === "v2j" ? JSON.parse(data) : new Uint8Array(data));
      const [root, ...discharges] = request.Macaroons.map(bytes).map(read).map(macaroon.importMacaroon);
      const check = (caveat) => (Facts.includes(caveat) ? null : "unsatisfied");
      root.verify(bytes(request.Key), check, discharges);
    },
  },

  // This package derives its key only from text, and takes a buffer as derived already.
  "macaroons.js": {
    // Another thread fills the buffer of a caveat's key with random bytes, and now and then spoils
    // the key. So it mints again if its own verifier refuses the result.
    mint(triesLeft = 20) {
      const { MacaroonsBuilder } = macaroonsJs;
      const text = (encoded) => bytes(encoded).toString();
      const start = (key, identifier, caveat) =>
        new MacaroonsBuilder("https://js.example", text(key), identifier).add_first_party_caveat(caveat);
      const root = start(request.Key, "id", "a = é")
        .add_third_party_caveat("https://outer.example", text(Outer.Key), text(Outer.ID))
        .getMacaroon();
      const outer = start(Outer.Key, text(Outer.ID), "b")
        .add_third_party_caveat("https://inner.example", text(Inner.Key), text(Inner.ID))
        .getMacaroon();
      const inner = start(Inner.Key, text(Inner.ID), "c").getMacaroon();
      const bound = (each) => MacaroonsBuilder.modify(root).prepare_for_request(each).getMacaroon();
      const bundle = [root, bound(outer), bound(inner)];
      try {
        this.check(bundle, ["a = é", "b", "c"]);
      } catch (error) {
        if (triesLeft === 0) throw error;
        return this.mint(triesLeft - 1);
      }
      return bundle.map((each) => each.serialize()).join(",");
    },
    verify() {
      const bundle = request.Macaroons.map((each) =>
        macaroonsJs.MacaroonsBuilder.deserialize(bytes(each).toString("base64url")),
      );
      this.check(bundle, Facts);
    },
    check([root, ...discharges], facts) {
      const verifier = new macaroonsJs.MacaroonsVerifier(root);
      facts.forEach((fact) => verifier.satisfyExact(fact));
      discharges.forEach((each) => verifier.satisfy3rdParty(each));
      verifier.assertIsValid(bytes(request.Key).toString());
    },
  },
};

const peer = peers[process.argv[2]];
if (request.Macaroons) {
  try {
    peer.verify();
    process.stdout.write("ok");
  } catch (error) {
    process.stdout.write(`refused: ${error.message ?? error}`);
  }
} else {
  process.stdout.write(peer.mint());
}
