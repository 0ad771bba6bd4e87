/** A bad network between a client and a PostgreSQL server on loopback. */
import { once } from "node:events"
import { connect, createServer } from "node:net"

const pieceSize = 1000
const sslRequest = 80877103
/** ReadyForQuery, outside any transaction. */
const idle = Buffer.from("Z\0\0\0\x05I", "latin1")

/** Without snap's tag, and without an isolation level, whose "COMMITTED" would match a pattern for COMMIT. */
const plain = (statement) => statement.replace(/^\/\* snap \w+ \*\/ /, "").replace(/^BEGIN .*/, "BEGIN")

/** Reads what a client sends, and gives the text of each statement that it runs. Under TLS it sees none. */
const makeStatementReader = () => {
  const prepared = new Map()
  let [unread, started] = [Buffer.alloc(0), false]
  return (chunk) => {
    const statements = []
    if (!started && unread?.length === 0 && chunk[0] !== 0) unread = null
    if (unread === null) return statements
    unread = unread.length === 0 ? chunk : Buffer.concat([unread, chunk])
    for (;;) {
      // The messages that open a session have no type byte.
      const head = started ? 1 : 0
      if (unread.length < head + 4 || unread.length < head + unread.readInt32BE(head)) return statements
      const message = unread.subarray(0, head + unread.readInt32BE(head))
      unread = unread.subarray(message.length)
      const type = started ? String.fromCharCode(message[0]) : ""
      started ||= message.readInt32BE(4) !== sslRequest
      if (!"PBQ".includes(type || "-")) continue
      const firstEnd = message.indexOf(0, 5)
      const first = message.toString("utf8", 5, firstEnd)
      const second = () => message.toString("utf8", firstEnd + 1, message.indexOf(0, firstEnd + 1))
      if (type === "P") prepared.set(first, second())
      else statements.push(type === "Q" ? first : (prepared.get(second()) ?? ""))
    }
  }
}

/**
 * Stands between clients and the server of `url`; they connect to the `url` that it gives. `latency` is added to each
 * round trip, in milliseconds.
 *
 * A pattern is matched against the statements of a connection's current transaction, one on each line, so
 * `/INSERT INTO snap\.tasks.*COMMIT/s` chooses the commit of an enqueue. Patterns need a connection without TLS.
 */
export const startProxy = async (url, { latency = 0 } = {}) => {
  const target = new URL(url)
  const links = new Set()
  const traps = []
  let [silent, randomDrops, roundTrips] = [false, null, 0]

  let [refusing, pieceTime] = [false, 0]

  const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    if (refusing) return void client.destroy()
    const upstream = connect({ host: target.hostname, port: Number(target.port), noDelay: true })
    const cut = () => {
      links.delete(link)
      client.destroy()
      upstream.destroy()
    }
    const link = { silent, cut }
    links.add(link)
    const read = makeStatementReader()
    const delayed = []
    let [transaction, onReply, isHeld] = ["", null, false]

    const toClient = (deliver) => {
      if (latency === 0 && delayed.length === 0) return deliver()
      delayed.push(deliver)
      setTimeout(() => delayed.shift()(), latency)
    }
    const pieces = []
    const trickle = (chunk) => {
      for (let start = 0; start < chunk.length; start += pieceSize) {
        pieces.push(chunk.subarray(start, start + pieceSize))
        setTimeout(() => client.write(pieces.shift()), pieces.length * pieceTime)
      }
    }
    const lose = (how) => {
      if (how === "silence") link.silent = true
      else cut()
    }

    client.on("data", (chunk) => {
      if (link.silent || isHeld) return
      roundTrips++
      const statements = read(chunk)
      for (const statement of statements) transaction += `${plain(statement)}\n`
      const found = statements.length === 0 ? -1 : traps.findIndex(({ pattern }) => pattern.test(transaction))
      const [trap] = found < 0 ? [] : traps.splice(found, 1)
      if (trap?.holds) {
        isHeld = true
        if (trap.how === "cut") client.destroy()
        return trap.sprung({ deliver: () => void upstream.end(chunk), discard: cut })
      }
      if (trap) onReply = () => trap.sprung(lose(trap.how))
      else if (statements.length > 0 && randomDrops?.chooses(transaction)) onReply = () => lose(randomDrops?.how)
      upstream.write(chunk)
    })
    upstream.on("data", (chunk) => {
      if (link.silent || isHeld) return
      const isOver = chunk.subarray(-idle.length).equals(idle)
      // The reply to a commit can come in pieces, and the server is to finish before it is cut off.
      if (onReply) return (isOver || !transaction.endsWith("COMMIT\n")) && onReply()
      if (isOver) transaction = ""
      if (pieces.length > 0 || (pieceTime > 0 && chunk.length > pieceSize)) trickle(chunk)
      else toClient(() => link.silent || client.write(chunk))
    })
    // Over a silent link neither side learns that the other has gone.
    const leave = (close) => () => link.silent || isHeld || close()
    const clientLeft = leave(() => upstream.end())
    const serverLeft = leave(() => toClient(() => client.end(cut)))
    client.on("end", clientLeft).on("error", clientLeft)
    upstream.on("close", serverLeft).on("error", serverLeft)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  const { port } = server.address()
  const cutAll = () => {
    for (const link of links) link.cut()
  }
  const trap = (fields) => new Promise((sprung) => traps.push({ ...fields, sprung }))

  return {
    port,
    url: Object.assign(new URL(url), { port: String(port) }).href,
    /** How often clients have sent something. */
    roundTrips: () => roundTrips,
    setLatency: (millis) => {
      latency = millis
    },
    /** Nothing passes any more over the connections that are open, nor, with "all", over new ones until `heal`. */
    silence: (which = "open") => {
      silent = which === "all"
      for (const link of links) link.silent = true
    },
    /** Long replies arrive a kilobyte at a time, one every `millis`. */
    trickle: (millis) => {
      pieceTime = millis
    },
    /** Closes every connection, and new ones too until `heal`. */
    refuse: () => {
      refusing = true
      cutAll()
    },
    /** Closes every open connection at both ends. */
    cut: cutAll,
    /**
     * Lets the next request that matches through and loses its reply, then cuts that connection or leaves it in
     * "silence". Resolves once that has happened.
     */
    dropReply: (pattern, how = "cut") => trap({ pattern, how }),
    /**
     * Keeps back the next request that matches, while the client finds its connection "cut" or in "silence". Resolves
     * to `deliver`, which lets the request arrive late, and `discard`.
     */
    holdRequest: (pattern, how = "cut") => trap({ pattern, how, holds: true }),
    /** Loses each reply with this chance, until `heal`; with a `pattern`, only replies to requests that match. */
    dropRandomly: (chance, { random = Math.random, pattern = /(?:)/, how = "cut" } = {}) => {
      randomDrops = { how, chooses: (transaction) => pattern.test(transaction) && random() < chance }
    },
    /** New connections work again, and no more replies are lost. Connections that went silent stay so. */
    heal: () => {
      silent = false
      refusing = false
      randomDrops = null
    },
    [Symbol.asyncDispose]: async () => {
      cutAll()
      await new Promise((closed) => server.close(closed))
    },
  }
}
