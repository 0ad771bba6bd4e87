/** The real coding agents under `snap exec`, judged by the stand-in provider's bill. */
import { describe, expect, setDefaultTimeout, test } from "bun:test"
import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { canRunAgents, codingAgents, newAgentProject } from "../support/coding-agents.ts"
import { snapCommand } from "../support/gateway.ts"
import { fixture, until } from "../support/processes.ts"
import { shellRoutes } from "../support/provider-shell.ts"

setDefaultTimeout(300_000)

const exec = (project, name, ...flags) =>
  project.snap("exec", ...flags, "--", ...codingAgents[name].argv("Do the work."))

const expectBillInLedger = async (project) => {
  expect(project.provider.calls).not.toBeEmpty()
  const { total } = (await project.snap("cost", "--json")).json()
  expect(total.costUsd).toBeCloseTo(project.provider.bill(), 6)
  expect(total.costCaveat).toBeUndefined()
}

const expectOneCallOver = ({ provider }, budget) => {
  expect(provider.bill()).toBeGreaterThanOrEqual(budget)
  expect(provider.bill() - provider.calls.at(-1).usd).toBeLessThan(budget)
}

const encoded = (claims) => Buffer.from(JSON.stringify(claims)).toString("base64url")
const farOff = 4e12
const chatGptToken = `${encoded({ alg: "none" })}.${encoded({
  exp: farOff / 1000,
  "https://api.openai.com/auth": { chatgpt_plan_type: "plus", chatgpt_account_id: "dummy" },
})}.dummy`

/** Dummy logins, as each agent stores one. */
const subscriptions = {
  claude: [
    ".claude/.credentials.json",
    {
      claudeAiOauth: {
        accessToken: "sk-ant-oat01-dummy",
        refreshToken: "dummy",
        expiresAt: farOff,
        scopes: ["user:inference"],
        subscriptionType: "max",
      },
    },
  ],
  codex: [
    ".codex/auth.json",
    {
      auth_mode: "chatgpt",
      tokens: { id_token: chatGptToken, access_token: chatGptToken, refresh_token: "dummy", account_id: "dummy" },
      last_refresh: new Date().toISOString(),
    },
  ],
  gemini: [".gemini/settings.json", { security: { auth: { selectedType: "oauth-personal" } } }],
  opencode: [
    ".local/share/opencode/auth.json",
    { anthropic: { type: "oauth", access: "dummy", refresh: "dummy", expires: farOff } },
  ],
}

const logIn = (project, name) => {
  const [path, login] = subscriptions[name]
  for (const key of Object.keys(codingAgents[name].key)) delete project.env[key]
  project.writeHome(path, JSON.stringify(login))
}

const withCodexSettings = (project, ...lines) =>
  project.writeHome(".codex/config.toml", [codingAgents.codex.files[".codex/config.toml"], ...lines].join("\n"))

/** Answers what an agent asks when it first has a terminal. */
const skipWelcome = {
  claude: ({ cwd, writeHome }) => {
    const projects = { [cwd]: { hasTrustDialogAccepted: true } }
    const answers = { hasCompletedOnboarding: true, customApiKeyResponses: { approved: ["dummy"] }, projects }
    writeHome(".claude.json", JSON.stringify(answers))
  },
  codex: (project) => {
    project.writeHome(".codex/auth.json", JSON.stringify({ auth_mode: "apikey", OPENAI_API_KEY: "dummy" }))
    withCodexSettings(project, `projects."${project.cwd}".trust_level = "trusted"`)
  },
}

describe.skipIf(!canRunAgents)("with unshare, nsenter and ip on Linux", () => {
  describe.each(Object.keys(codingAgents))("%s", (name) => {
    test("is stopped by a budget in the middle of its work, and finishes under a larger one", async () => {
      let turns = Infinity
      const routes = shellRoutes(({ turn }) => turn < turns && `echo ${turn} >> work.txt`)
      await using project = await newAgentProject(name, { routes, outputTokens: 4000 })

      const stopped = await exec(project, name, "--id", "work", "--budget", "0.30")
      expect(stopped.code).not.toBe(0)
      // Once from the agent, as the provider's error, and once from snap.
      expect((stopped.stdout + stopped.stderr).split("The budget of run work is used up").length).toBeGreaterThan(2)
      expect(stopped.stderr).toContain("snap: Refused 1 call.")
      expect(readFileSync(join(project.cwd, "work.txt"), "utf8")).toStartWith("0\n1\n")
      expectOneCallOver(project, 0.3)
      await expectBillInLedger(project)

      turns = 1
      const finished = await exec(project, name, "--id", "work", "--budget", "20")
      expect(finished).toMatchObject({ code: 0, stdout: expect.stringContaining("private words") })
      await expectBillInLedger(project)
    })

    test("on a terminal, shows the refusal and stays open until Ctrl-C", async () => {
      const routes = shellRoutes(({ turn }) => `echo ${turn}`)
      await using project = await newAgentProject(name, { routes, outputTokens: 8000 })
      skipWelcome[name]?.(project)
      let screen = ""
      const data = (terminal, bytes) => {
        screen += Buffer.from(bytes)
        // Codex asks where the cursor is.
        if (Buffer.from(bytes).includes("\x1b[6n")) terminal.write("\x1b[1;1R")
      }
      const argv = [...snapCommand, "exec", "--budget", "0.15", "--", ...codingAgents[name].interactive("Do the work.")]
      const env = { ...project.env, TERM: "xterm-256color" }
      await using child = project.spawn(argv, { env, stderr: undefined, terminal: { cols: 200, rows: 50, data } })
      // A space may be drawn as a move of the cursor.
      const shown = () => Bun.stripANSI(screen).replace(/\s/g, "")
      const waitFor = (text, act) =>
        until(
          async () => {
            act?.()
            await Bun.sleep(300)
            return shown().includes(text.replaceAll(" ", ""))
          },
          { toString: () => `"${text}" on a screen that ends with: ${shown().slice(-1000)}` },
          200_000,
        )
      await waitFor("The budget of run")
      expect(child.exitCode).toBeNull()
      // Some want it twice, and not too fast.
      await waitFor("snap: Refused", () => child.terminal.write("\x03"))
      expect(await child.exited).not.toBe(0)
      expectOneCallOver(project, 0.15)
      await expectBillInLedger(project)
    })

    test("as a programTask, is paused by its budget and finishes once that is raised", async () => {
      let turns = Infinity
      const routes = shellRoutes(({ turn }) => turn < turns && `echo ${turn}`)
      await using project = await newAgentProject(name, { routes, outputTokens: 8000 })
      project.env.AGENT_ARGV = JSON.stringify(codingAgents[name].argv("Do the work."))
      const run = (budget) => project.snap("run", fixture("coding-agent.ts"), "--id", "work", "--budget", budget)
      const status = async () => (await project.snap("show", "1", "--json")).json().status
      expect([(await run("0.15")).code, await status()]).toEqual([1, "paused"])
      turns = 0
      expect([(await run("20")).code, await status()]).toEqual([0, "completed"])
      await expectBillInLedger(project)
    })

    test("never exceeds a strict budget", async () => {
      const routes = shellRoutes(({ turn }) => `echo ${turn} >> work.txt`)
      await using project = await newAgentProject(name, { routes, outputTokens: 30_000 })
      // Its web search has no finite worst case.
      if (name === "codex") withCodexSettings(project, 'web_search = "disabled"')
      const { code, stderr } = await exec(project, name, "--budget", "4", "--strict")
      expect([code === 0, stderr]).toEqual([false, expect.stringContaining("refused a call that may cost up to")])
      expect(project.provider.bill()).toBeLessThanOrEqual(4)
      await expectBillInLedger(project)
    })

    test("writes a log that snap usage totals as the provider bills it", async () => {
      await using project = await newAgentProject(name, { routes: shellRoutes(({ turn }) => turn < 2 && "true") })
      expect(await project.snap("exec", "--", ...codingAgents[name].argv("Do it. [cached]"))).toMatchObject({ code: 0 })
      await expectBillInLedger(project)

      // OpenCode does not log the request for a title, which is the one that has no tools.
      const isTurn = ({ body }) => body.tools?.length > 0
      const turns = project.provider.calls.filter(isTurn)
      const sum = (count) => turns.reduce((total, call) => total + call[count], 0)
      const usage = (await project.snap("usage", "--by", "project", "--json")).json()
      expect(usage).toMatchObject({ rows: [{ key: project.cwd, replies: 3, unpriced: 0 }], problems: [] })
      expect(usage.total.usage).toMatchObject({
        inputTokens: sum("input"),
        cacheReadTokens: sum("cached"),
        outputTokens: sum("output"),
      })
      expect(Number(usage.total.cost)).toBeCloseTo(project.provider.bill(isTurn), 6)
    })

    test("is not started under a budget when it is logged in with a subscription", async () => {
      await using project = await newAgentProject(name, { routes: shellRoutes(() => "touch work.txt") })
      logIn(project, name)
      const { code, stderr } = await exec(project, name, "--budget", "1")
      expect([code, stderr]).toEqual([
        1,
        expect.stringMatching(/^snap: The program was not started.*(subscription|terms)/),
      ])
      expect([project.provider.calls, existsSync(join(project.cwd, "work.txt"))]).toEqual([[], false])
    })
  })

  test.each([
    ["claude", "Bearer sk-ant-oat01-dummy"],
    ["codex", `Bearer ${chatGptToken}`],
  ])("%s has its subscription relayed with the flag, and an unknown cost without", async (name, authorization) => {
    await using project = await newAgentProject(name)
    logIn(project, name)
    withCodexSettings(project, `openai_base_url = "${project.provider.url}/v1"`)
    expect(await exec(project, name, "--budget", "5", "--relay-subscription")).toMatchObject({ code: 0 })
    expect(project.provider.calls[0].headers).toMatchObject({ authorization })
    await expectBillInLedger(project)

    expect(await exec(project, name)).toMatchObject({ code: 0, stderr: expect.stringContaining("its cost is unknown") })
    expect((await project.snap("show", "2", "--json")).json().costCaveat).toMatchObject({ unknownCalls: 1 })
  })

  test("a base URL in an agent's own settings does not lead past the gateway", async () => {
    const settings = {
      claude: (project, url) =>
        project.writeHome(".claude/settings.json", JSON.stringify({ env: { ANTHROPIC_BASE_URL: url } })),
      codex: (project, url) =>
        withCodexSettings(
          project,
          'model_provider = "own"',
          `model_providers.own = { name = "Own", base_url = "${url}/v1", wire_api = "responses" }`,
        ),
      opencode: (project, url) =>
        project.writeHome(
          ".config/opencode/opencode.json",
          JSON.stringify({ share: "disabled", provider: { anthropic: { options: { baseURL: `${url}/v1` } } } }),
        ),
    }
    for (const [name, write] of Object.entries(settings)) {
      await using project = await newAgentProject(name)
      write(project, `${project.provider.url}/own`)
      expect(await exec(project, name, "--budget", "5")).toMatchObject({ code: 0 })
      expect(project.provider.calls.filter(({ path }) => !path.startsWith("/own/v1/"))).toEqual([])
      await expectBillInLedger(project)
    }
  })
})
