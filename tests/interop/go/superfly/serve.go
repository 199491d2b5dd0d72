package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/superfly/macaroon/tp"
)

// serve runs one of superfly's third parties for each way of answering, each under its own path.
// It prints their base URL, and ends when its standard input closes.
func serve() {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	base, ctx := "http://"+listener.Addr().String(), context.Background()

	party(base, "immediate", func(p *tp.TP, w http.ResponseWriter, r *http.Request) {
		p.RespondDischarge(w, r, &Text{"immediate"})
	})
	party(base, "poll", func(p *tp.TP, w http.ResponseWriter, r *http.Request) {
		secret := p.RespondPoll(w, r)
		soon(func() error { return p.DischargePoll(ctx, secret, &Text{"poll"}) })
	})
	party(base, "interactive", func(p *tp.TP, w http.ResponseWriter, r *http.Request) {
		p.RespondUserInteractive(w, r)
	})
	party(base, "refused", func(p *tp.TP, w http.ResponseWriter, r *http.Request) {
		p.RespondError(w, r, http.StatusForbidden, "not today")
	})
	party(base, "aborted", func(p *tp.TP, w http.ResponseWriter, r *http.Request) {
		secret := p.RespondPoll(w, r)
		soon(func() error { return p.AbortPoll(ctx, secret, "not today") })
	})

	fmt.Println(base)
	go http.Serve(listener, nil)
	must(io.Copy(io.Discard, os.Stdin))
}

func party(base, name string, begin func(*tp.TP, http.ResponseWriter, *http.Request)) {
	path := "/" + name
	store := must(tp.NewMemoryStore(tp.PrefixMunger(path+"/user/"), 100))
	p := &tp.TP{Location: base + path, Key: sharedKey, Store: store}
	http.Handle(path+tp.InitPath, p.InitRequestMiddleware(http.HandlerFunc(
		func(w http.ResponseWriter, r *http.Request) { begin(p, w, r) })))
	http.HandleFunc(path+tp.PollPathPrefix, p.HandlePollRequest)
	http.Handle(path+"/user/", p.UserRequestMiddleware(http.HandlerFunc(
		func(_ http.ResponseWriter, r *http.Request) {
			secret := must(store.UserSecretFromRequest(r))
			check(p.DischargeUserInteractive(r.Context(), secret, &Text{name}))
		})))
}

// soon leaves time for a first poll to find nothing.
func soon(step func() error) {
	time.AfterFunc(50*time.Millisecond, func() { check(step()) })
}
