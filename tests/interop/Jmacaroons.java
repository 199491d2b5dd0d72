import com.github.nitram509.jmacaroons.Macaroon;
import com.github.nitram509.jmacaroons.MacaroonsSerializer;
import com.github.nitram509.jmacaroons.MacaroonsVerifier;
import com.github.nitram509.jmacaroons.verifier.TimestampCaveatVerifier;
import java.util.Scanner;
import java.util.TimeZone;

/** Answers each line of its input: "mint FORMAT", or "verify FORMAT ZONE BUNDLE". */
public class Jmacaroons {
  public static void main(String[] arguments) {
    for (Scanner input = new Scanner(System.in); input.hasNextLine(); ) {
      String[] words = input.nextLine().split(" ");
      var format = words[1].equals("v1") ? MacaroonsSerializer.V1 : MacaroonsSerializer.V2;
      try {
        System.out.println(words[0].equals("mint") ? mint(format) : verify(format, words));
      } catch (RuntimeException refusal) {
        System.out.println(refusal.toString().replace('\n', ' '));
      }
    }
  }

  static String mint(MacaroonsSerializer format) {
    Macaroon root = link("root", "a = \u00e9", "outer");
    String bundle = root.serialize(format);
    for (Macaroon each : new Macaroon[] {link("outer", "b", "inner"), link("inner", "c", null)}) {
      bundle += "," + Macaroon.builder(root).prepareForRequest(each).build().serialize(format);
    }
    return bundle;
  }

  static Macaroon link(String name, String caveat, String next) {
    var builder = Macaroon.builder("https://java.example", name + " key", name).addCaveat(caveat);
    if (next != null) {
      builder.addCaveat("https://" + next + ".example", next + " key", next);
    }
    return builder.build();
  }

  static String verify(MacaroonsSerializer format, String[] words) {
    TimeZone.setDefault(TimeZone.getTimeZone(words[2]));
    String[] tokens = words[3].split(",");
    var verifier = new MacaroonsVerifier(Macaroon.deserialize(tokens[0], format));
    for (int at = 1; at < tokens.length; at++) {
      verifier.satisfy3rdParty(Macaroon.deserialize(tokens[at], format));
    }
    verifier.satisfyExact("a = \u00e9").satisfyExact("b").satisfyExact("c");
    verifier.satisfyGeneral(new TimestampCaveatVerifier()).assertIsValid("root key");
    return "ok";
  }
}
