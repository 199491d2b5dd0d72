// Mints or verifies with gopkg.in/macaroon.v2. The request is JSON on standard input.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"

	"gopkg.in/macaroon.v2"
)

type request struct {
	Format string
	Key    []byte
	// To mint: a root that needs Outer's discharge, which needs Inner's.
	Outer, Inner struct{ ID, Key []byte }
	// To verify.
	Macaroons [][]byte
	Facts     []string
}

func main() {
	var r request
	check(json.NewDecoder(os.Stdin).Decode(&r))
	if r.Macaroons == nil {
		os.Stdout.Write(mint(r))
	} else {
		verify(r)
	}
}

func mint(r request) []byte {
	version := macaroon.V2
	if r.Format == "v1" || r.Format == "v1j" {
		version = macaroon.V1
	}
	start := func(key, id []byte, caveat string) *macaroon.Macaroon {
		m := must(macaroon.New(key, id, "https://go.example", version))
		check(m.AddFirstPartyCaveat([]byte(caveat)))
		return m
	}
	root := start(r.Key, []byte("id"), "a = é")
	outer, inner := start(r.Outer.Key, r.Outer.ID, "b"), start(r.Inner.Key, r.Inner.ID, "c")
	check(root.AddThirdPartyCaveat(r.Outer.Key, r.Outer.ID, "https://outer.example"))
	check(outer.AddThirdPartyCaveat(r.Inner.Key, r.Inner.ID, "https://inner.example"))
	outer.Bind(root.Signature())
	inner.Bind(root.Signature())
	bundle := macaroon.Slice{root, outer, inner}
	if r.Format == "v1j" || r.Format == "v2j" {
		return must(json.Marshal(bundle))
	}
	return must(bundle.MarshalBinary())
}

func verify(r request) {
	var bundle macaroon.Slice
	for _, data := range r.Macaroons {
		m := new(macaroon.Macaroon)
		if r.Format == "v2j" {
			check(m.UnmarshalJSON(data))
		} else {
			check(m.UnmarshalBinary(data))
		}
		bundle = append(bundle, m)
	}
	verdict := bundle[0].Verify(r.Key, func(caveat string) error {
		if !slices.Contains(r.Facts, caveat) {
			return fmt.Errorf("unsatisfied: %s", caveat)
		}
		return nil
	}, bundle[1:])
	if verdict == nil {
		fmt.Print("ok")
	} else {
		fmt.Print(verdict)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
