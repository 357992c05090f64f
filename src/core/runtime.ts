import { dirname, resolve } from "node:path";
import type { AuditLog } from "../audit/log.ts";
import type { AuditCaller } from "../audit/record.ts";
import { overridesAroundRules } from "../config/agent-overrides.ts";
import { filesFor, type LoadOptions, type LocalConfig, loadLocal } from "../config/local.ts";
import { nodeAt, type Parent } from "../config/nodes.ts";
import type { ConfigFiles } from "../config/read/files.ts";
import { chooseEnvironment } from "../config/read/layers.ts";
import { findProject } from "../config/read/project.ts";
import { reveal } from "../config/resolve/reveal.ts";
import type { ReadSources, SourceTypes } from "../config/sources/settings.ts";
import type { SourceType } from "../config/sources/source.ts";
import type { SourceSet } from "../config/sources/source-set.ts";
import { SOURCE_TYPES } from "../config/sources/types/registry.ts";
import type { OwnKeys } from "../config/validate/own-keys.ts";
import type { Variables } from "../platform/environment.ts";
import { type ObsError, throwAll } from "../platform/errors.ts";
import type { Emit } from "../platform/events.ts";
import type { ReadSecrets } from "../platform/handover.ts";
import type { Logger } from "../platform/log.ts";
import { once } from "../platform/once.ts";
import type { Provider, ProviderType } from "../providers/contract.ts";
import { PROVIDER_TYPES } from "../providers/registry.ts";
import type { Coordinator } from "../secrets/coordination/coordinator.ts";
import type { HeldLease } from "../secrets/lease.ts";
import type { SecretManager } from "../secrets/manager.ts";
import { type AuditSettings, bytesOf } from "../secrets/settings.ts";
import type { Caller } from "./caller.ts";
import { Control } from "./control.ts";
import { mayHavePlugins } from "./hooks/folders.ts";
import type { Hooks } from "./hooks/hooks.ts";
import { HookStarter } from "./hooks/starter.ts";
import { type Agent, chosenAgent, identityErrors, namedAgent } from "./identity.ts";
import type { Approvals } from "./oversight/approvals.ts";
import { CallerOverseer } from "./oversight/overseer.ts";
import type { Suspensions } from "./oversight/suspensions.ts";
import { ownKeys } from "./own-keys.ts";
import { providerErrors } from "./providers.ts";
import type { Inspection } from "./snapshot.ts";

export interface RuntimeOptions
  extends Pick<LoadOptions, "cwd" | "variables" | "sets" | "overrides" | "confined" | "supervisor" | "withoutGit"> {
  readonly environment?: string | undefined;
  /** The process was started as this agent. `false` sets the config's default agent aside. */
  readonly agent?: string | false | undefined;
  /** The command line gives the name of its command, such as `obs secrets get`. */
  readonly command?: string | undefined;
  readonly offline?: boolean | undefined;
  /** No caller gets the personal values of the user. */
  readonly sharedOnly?: boolean | undefined;
  /** No provider that runs code is opened. `confined` implies it. */
  readonly withoutCode?: boolean | undefined;
  /** Gives what stands in for a remote provider while offline, or undefined if nothing does. */
  readonly offlineCopy?: ((runtime: Runtime, provider: string) => Promise<Provider | undefined>) | undefined;
  /** Finds all that `obs config validate` does, which is more than the core alone can. */
  readonly findFaults?: ((caller: Caller) => Promise<Omit<Inspection, "config">>) | undefined;
  readonly log: Logger;
  /** These are added to the built-in types. */
  readonly providerTypes?: Readonly<Record<string, ProviderType>> | undefined;
  readonly sourceTypes?: SourceTypes | undefined;
  /** Takes the events, in place of the handlers that files define. */
  readonly onEvent?: Emit | undefined;
}

/**
 * A runtime holds what the control keys set up. Each part starts when it is first needed, and lasts through every
 * reload. It serves no request itself: that takes a `Caller`.
 *
 * A broker reloads control keys too, by trying a successor and then adopting it. From then on every earlier runtime
 * answers with the successor's control keys, secrets and hooks, so work under way obeys them as well.
 */
export class Runtime {
  readonly options: RuntimeOptions;
  readonly root: string | undefined;
  readonly environment: string;
  readonly variables: Variables;
  readonly log: Logger;
  /** Plugins' types are among these once `firstControl` has resolved. */
  readonly providerTypes: Record<string, ProviderType>;
  /** This agent was asked for or inherited, and is not checked yet. */
  readonly namedAgent: string | false | undefined;
  #hookStarter = new HookStarter(this);
  /** A runtime shares this with its successors. The first one holds the audit log, the sources and the coordinator. */
  readonly #line: { readonly first: Runtime; adopted: Runtime };
  #isOnTrial: boolean;
  readonly #sourceTypes: Record<string, SourceType>;
  readonly ownKeys: OwnKeys;
  readonly #managerStart = Promise.withResolvers<SecretManager>();
  /** Aborting one is slow, so it is made only for the suspensions, which listen to it. */
  #closing: AbortController | undefined;
  #isClosed = false;
  #manager: SecretManager | undefined;
  #coordinator: Coordinator | undefined;
  #sources: SourceSet | undefined;
  #parents: readonly Parent[] | undefined;

  constructor(options: RuntimeOptions, predecessor?: Runtime) {
    this.#line = predecessor ? predecessor.#line : { first: this, adopted: this };
    this.#isOnTrial = predecessor !== undefined;
    if (predecessor) this.#parents = predecessor.#parents;
    this.options = options;
    this.variables = options.variables;
    this.log = options.log;
    this.namedAgent = namedAgent(options);
    this.root = predecessor ? predecessor.root : findProject(options.cwd);
    this.environment = predecessor?.environment ?? chooseEnvironment(options.environment, options.variables, this.root);
    this.providerTypes = { ...PROVIDER_TYPES, ...options.providerTypes };
    this.#sourceTypes = { ...SOURCE_TYPES, ...options.sourceTypes };
    this.ownKeys = ownKeys(this.providerTypes, this.#sourceTypes);
    options.log.debug(`project ${this.root ?? "none"}, environment ${this.environment}`);
  }

  get #inForce(): Runtime {
    return this.#isOnTrial ? this : this.#line.adopted;
  }

  get hookStarter(): HookStarter {
    return this.#inForce.#hookStarter;
  }

  /** Lets a successor on trial go on with a part of the runtime in force, in place of starting its own. */
  keep(part: "secrets" | "hooks"): void {
    const { adopted } = this.#line;
    if (part === "hooks") this.#hookStarter = adopted.#hookStarter;
    else this.#manager = adopted.#manager;
  }

  /** Puts a successor in force. Whoever does so closes the parts that it did not keep. */
  adopt(): void {
    this.#isOnTrial = false;
    this.#line.adopted = this;
  }

  /** Reads the local layers as they are now, by default for the agent that the first reading settled. */
  async readLocal(agent?: string | false): Promise<LocalConfig> {
    return this.#load(agent ?? (await this.firstControl()).local.scope.agent ?? false);
  }

  async #load(agent: string | false | undefined, files?: ConfigFiles): Promise<LocalConfig> {
    const { options, root, environment, ownKeys } = this;
    const local = await loadLocal({ ...options, agent, root, parents: this.#parents, environment, ownKeys }, files);
    this.#parents ??= local.parents;
    return local;
  }

  /** The parents are needed before the first load, which then need not read them again. */
  readonly #firstFiles = once(() => filesFor({ ...this.options, root: this.root }));

  /** Lists the roots of the projects that this one extends, nearest first. */
  get parents(): string[] {
    this.#parents ??= this.#firstFiles().readParents();
    return this.#parents.map(({ root }) => root);
  }

  /** Lists this project's root, and then its parents'. */
  get roots(): string[] {
    return this.root === undefined ? [] : [this.root, ...this.parents];
  }

  /** Returns the control keys from the first reading of the local layers. They may hold errors. */
  readonly firstControl = once(async (): Promise<Control> => {
    if (mayHavePlugins(this.roots, this.variables)) {
      const { addPluginTypes } = await import("./hooks/plugin-types.ts");
      await addPluginTypes(this, { providers: this.providerTypes, sources: this.#sourceTypes });
    }
    return new Control(await this.#load(this.namedAgent, this.#firstFiles()));
  });

  /** Returns the faults of the control keys that their schemas cannot see. */
  async controlErrors(): Promise<ObsError[]> {
    const control = await this.firstControl();
    const overrides = overridesAroundRules(control.local);
    return [...overrides, ...identityErrors(control), ...providerErrors(control, this.providerTypes)];
  }

  readonly control = (): Promise<Control> => this.#inForce.#control();

  readonly #control = once(async (): Promise<Control> => {
    const control = await this.firstControl();
    throwAll([...control.errors, ...(await this.controlErrors())]);
    const earlier = this.#isOnTrial ? (await this.#line.adopted.control()).local.merge.warnings : [];
    const shown = new Set(earlier.map((warning) => JSON.stringify(warning)));
    for (const warning of control.local.merge.warnings) if (!shown.has(JSON.stringify(warning))) this.log.warn(warning);
    return control;
  });

  readonly audit = once(async (): Promise<AuditLog> => {
    if (this.#line.first !== this) return this.#line.first.audit();
    const control = await this.control();
    const audit = await this.#openAudit(control);
    const override = { event: "config.override", action: "override", result: "success" } as const;
    await audit.append(
      await this.owner(),
      control.local.merge.overridden.map(({ key, origin }) => ({ ...override, path: key, origin: origin.source })),
    );
    return audit;
  });

  /** Opens the log that the config names as far as it can be read, for a record of what its faults have stopped. */
  async auditDespiteFaults(): Promise<AuditLog> {
    return this.audit().catch(async () => this.#openAudit(await this.firstControl()));
  }

  async #openAudit(control: Control): Promise<AuditLog> {
    const { AuditLog } = await import("../audit/log.ts");
    const size = control.settings<AuditSettings>("audit")?.max_size;
    return new AuditLog({
      path: auditPath(control),
      project: this.root,
      maxBytes: size === undefined ? undefined : bytesOf(size),
      variables: this.variables,
      log: this.log,
    });
  }

  /** Says who started the process. What obs does unasked, such as loading a source, is done in their name. */
  readonly owner = once(async (): Promise<AuditCaller & { readonly agent: Agent | undefined }> => {
    const agent = chosenAgent(await this.firstControl());
    return { agent, agentId: agent?.id, environment: this.environment };
  });

  /** Returns the providers and cache that all callers share. `Caller.secrets` applies a caller's rules to them. */
  readonly secrets = (): Promise<SecretManager> => this.#inForce.#secrets();

  readonly #secrets = once(async (): Promise<SecretManager> => {
    this.#manager ??= await (await import("./secrets.ts")).createManager(this);
    this.#managerStart.resolve(this.#manager);
    return this.#manager;
  });

  /** Returns the leases that shared reads have made, and starts nothing. */
  leases(): readonly HeldLease[] {
    return this.#inForce.#manager?.leases() ?? [];
  }

  /** Unlike `secrets()`, this starts nothing, so a command that reads no secret does not pay for a manager. */
  onceSecretsStart(use: (manager: SecretManager) => void): void {
    void this.#managerStart.promise.then(use);
  }

  readonly coordinator = once(async (): Promise<Coordinator> => {
    if (this.#line.first !== this) return this.#line.first.coordinator();
    this.#coordinator = await (await import("./secrets.ts")).createCoordinator(this);
    return this.#coordinator;
  });

  readonly suspensions = once(async (): Promise<Suspensions> => {
    if (this.#line.first !== this) return this.#line.first.suspensions();
    this.#closing = new AbortController();
    if (this.#isClosed) this.#closing.abort();
    return new (await import("./oversight/suspensions.ts")).Suspensions(this, this.#closing.signal);
  });

  readonly approvals = once(async (): Promise<Approvals> => {
    if (this.#line.first !== this) return this.#line.first.approvals();
    return (await import("./oversight/approvals.ts")).Approvals.open(this);
  });

  /** Returns undefined if no source is declared. */
  readonly sources = once(async (): Promise<SourceSet | undefined> => {
    if (this.#line.first !== this) return this.#line.first.sources();
    const { local, tree } = await this.firstControl();
    if (!tree.entries.has("sources")) return undefined;
    const { SourceSet } = await import("../config/sources/source-set.ts");
    const isTrusted = !this.options.confined && !this.options.withoutCode && !local.errors.length;
    const declared = isTrusted ? (await this.firstControl()).settings<ReadSources>("sources") : undefined;
    for (const name of declared?.flatMap((source) => source?.type ?? []) ?? []) {
      const { isRemote, ...type } = this.#sourceTypes[name] ?? { isRemote: undefined };
      if (isRemote) this.#sourceTypes[name] = { ...type, remote: await isRemote() } as SourceType;
    }
    this.#sources = new SourceSet(local, {
      types: this.#sourceTypes,
      withoutCode: this.options.withoutCode,
      offline: this.options.offline ?? false,
      log: this.log,
      reveal: async (node, key) => (await reveal([node], this.#readAsOwner, [key])).nodes[0] ?? node,
    });
    return this.#sources;
  });

  readonly #readAsOwner: ReadSecrets = async (references) => {
    const manager = await this.secrets();
    const owner = await this.owner();
    const overseer = new CallerOverseer({ ...owner, runtime: this, log: this.log }, { gated: false });
    return manager.as(owner, owner.agent, overseer).readMany(references);
  };

  /** This never waits. Events are queued until the plugins start. */
  readonly emit: Emit<AuditCaller> = (name, payload, caller) =>
    this.#line.adopted.#hookStarter.emit(name, payload, caller);

  /** Starts the plugins once, unless no handler is to run. It throws `vetoed` if a required plugin is broken. */
  async hooks(): Promise<Hooks | undefined> {
    const hooks = await this.hookStarter.ifNeeded();
    hooks?.requirePlugins();
    return hooks;
  }

  /** Empties the cache, so that each secret is read again. */
  forgetSecrets(): void {
    this.#inForce.#manager?.forget();
  }

  readonly close = once(async (): Promise<void> => {
    this.#isClosed = true;
    this.#closing?.abort();
    await this.hookStarter.close();
    await this.#sources?.close();
    await this.#coordinator?.close();
    await this.#inForce.#manager?.close();
  });
}

/** The setting comes from outside any project, so a relative path starts at the file that holds it. */
export function auditPath(control: Control): string | undefined {
  const node = nodeAt(control.tree, ["audit", "path"]);
  // With a fault elsewhere under `audit` there are no settings, and the log can still be read.
  const written = node?.kind === "scalar" ? node.text : undefined;
  const { path } = control.settings<AuditSettings>("audit") ?? { path: written };
  const source = node?.origin.source ?? "";
  return path === undefined || path === "stderr" ? path : resolve(control.local.scope.base, dirname(source), path);
}
