package main

import (
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

type result struct {
	Count   int     `json:"count"`
	Seconds float64 `json:"seconds"`
	LoadCPU float64 `json:"load_cpu"`
	P50     float64 `json:"p50"`
	P90     float64 `json:"p90"`
	P99     float64 `json:"p99"`
}

// An operation talks to the server and returns the check of its answer. Checks wait until the
// clock has stopped, so that they cannot slow the load.
type operation func(c *client, serial int) (verify func())

// A meter keeps its clients busy, and numbers operations across all its runs.
type meter struct {
	spec
	serial atomic.Int64
}

// run ends after the order's count of operations or, if it has none, after its seconds.
func (m *meter) run(o order, operate operation) result {
	var (
		mutex     sync.Mutex
		group     sync.WaitGroup
		begun     atomic.Int64
		latencies []time.Duration
		checks    []func()
	)
	clients := make([]*client, m.Clients)
	for i := range clients {
		clients[i] = dial(m.Port)
		defer clients[i].Close()
		// Workers share a listening socket, and one of them would accept a whole burst.
		time.Sleep(500 * time.Microsecond)
	}
	start, cpu := time.Now(), cpuTime()
	// An operation that finds every client busy counts from the moment at which it was due.
	next := func() (began time.Time, more bool) {
		number := begun.Add(1)
		if o.Count > 0 {
			return time.Now(), int(number) <= o.Count
		}
		if o.Rate == 0 {
			return time.Now(), time.Since(start).Seconds() < o.Seconds
		}
		offset := float64(number-1) / o.Rate
		due := start.Add(time.Duration(offset * float64(time.Second)))
		if early := time.Until(due); early > 0 && offset < o.Seconds {
			time.Sleep(early)
			due = time.Now()
		}
		return due, offset < o.Seconds
	}
	for _, c := range clients {
		group.Go(func() {
			for began, more := next(); more; began, more = next() {
				verify := operate(c, int(m.serial.Add(1))-1)
				took := time.Since(began)
				mutex.Lock()
				latencies, checks = append(latencies, took), append(checks, verify)
				mutex.Unlock()
			}
		})
	}
	group.Wait()
	measured := summarize(latencies, time.Since(start), cpuTime()-cpu)
	for _, verify := range checks {
		verify()
	}
	return measured
}

func summarize(latencies []time.Duration, elapsed, cpu time.Duration) result {
	slices.Sort(latencies)
	at := func(percent int) float64 { return latencies[len(latencies)*percent/100].Seconds() }
	return result{len(latencies), elapsed.Seconds(), cpu.Seconds(), at(50), at(90), at(99)}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
