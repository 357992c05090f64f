import { dirname, resolve } from "node:path";
import { Config } from "../config/config.ts";
import { type LoadOptions, type LocalConfig, loadLocal } from "../config/local.ts";
import { type ConfigNode, type KeyPath, nodeAt } from "../config/nodes.ts";
import { chooseEnvironment } from "../config/read/layers.ts";
import { findProject } from "../config/read/project.ts";
import { type Revealed, reveal } from "../config/resolve/reveal.ts";
import type { Unchecked } from "../config/validate/findings.ts";
import type { Variables } from "../platform/environment.ts";
import { type ObsError, throwAll } from "../platform/errors.ts";
import type { Logger } from "../platform/log.ts";
import { once } from "../platform/once.ts";
import type { AuditLog } from "../secrets/audit/log.ts";
import type { SecretManager } from "../secrets/manager.ts";
import { PROVIDER_TYPES } from "../secrets/providers/registry.ts";
import type { AuditSettings, SecretsSettings } from "../secrets/settings.ts";
import { Control } from "./control.ts";
import { ownKeys } from "./own-keys.ts";
import { credentialVariables, declaredProviders, providerErrors } from "./providers.ts";

export interface SessionOptions extends Pick<LoadOptions, "cwd" | "variables" | "sets" | "overrides" | "confined"> {
  readonly environment?: string | undefined;
  readonly offline?: boolean | undefined;
  readonly log: Logger;
}

export interface Inspection {
  readonly config: Config;
  readonly errors: readonly ObsError[];
  readonly warnings: readonly ObsError[];
  readonly unchecked: readonly Unchecked[];
}

export async function openSession(options: SessionOptions): Promise<Session> {
  return new Session(options);
}

/** The one sequence that every command goes through. Each step runs once, when something first needs it. */
export class Session {
  readonly options: SessionOptions;
  readonly root: string | undefined;
  readonly environment: string;
  readonly variables: Variables;
  readonly log: Logger;
  #manager: SecretManager | undefined;

  constructor(options: SessionOptions) {
    this.options = options;
    this.variables = options.variables;
    this.log = options.log;
    this.root = findProject(options.cwd);
    this.environment = chooseEnvironment(options.environment, options.variables);
  }

  readonly #local = once((): Promise<LocalConfig> => {
    const { root, environment } = this;
    this.log.debug(`project ${root ?? "none"}, environment ${environment}`);
    return loadLocal({ ...this.options, root, environment, ownKeys: ownKeys(PROVIDER_TYPES) });
  });

  readonly #uncheckedControl = once(async (): Promise<Control> => new Control(await this.#local()));

  readonly control = once(async (): Promise<Control> => {
    const control = await this.#uncheckedControl();
    throwAll([...control.errors, ...providerErrors(control, PROVIDER_TYPES)]);
    for (const warning of control.local.merge.warnings) this.log.warn(warning);
    return control;
  });

  readonly audit = once(async (): Promise<AuditLog> => {
    const control = await this.control();
    const { AuditLog } = await import("../secrets/audit/log.ts");
    const audit = new AuditLog({ path: auditPath(control), variables: this.variables, log: this.log });
    const { environment } = this;
    await audit.append(
      control.local.merge.overridden.map(({ key, origin }) => {
        return {
          event: "config.override",
          action: "override",
          path: key,
          origin: origin.source,
          result: "success",
          environment,
        };
      }),
    );
    return audit;
  });

  readonly secrets = once(async (): Promise<SecretManager> => {
    const [control, audit] = [await this.control(), await this.audit()];
    const { SecretManager } = await import("../secrets/manager.ts");
    const { root, environment, variables, log } = this;
    this.#manager = new SecretManager({
      settings: control.settings<SecretsSettings>("secrets"),
      providers: declaredProviders(control),
      types: PROVIDER_TYPES,
      offline: this.options.offline ?? false,
      ...{ root, environment, variables, audit, log },
    });
    return this.#manager;
  });

  /** The whole config, valid. Throws all of its errors together. */
  readonly config = once(async (): Promise<Config> => {
    const config = new Config(await this.#local());
    const errors = config.errors();
    if (errors.length > 0) throwAll([...errors, ...providerErrors(await this.#uncheckedControl(), PROVIDER_TYPES)]);
    await this.control();
    if (config.merge.overridden.length > 0) await this.audit();
    return config;
  });

  /** For a check: it reports what `config` would throw, and more. */
  async inspect(excuseUnset = false): Promise<Inspection> {
    const config = new Config(await this.#local());
    const { errors, ...found } = config.examine(excuseUnset);
    return { config, ...found, errors: [...errors, ...providerErrors(await this.#uncheckedControl(), PROVIDER_TYPES)] };
  }

  /** Fetches the secrets of these nodes together. `keys` says where each node is, for errors. */
  reveal(nodes: readonly ConfigNode[], keys?: readonly KeyPath[]): Promise<Revealed> {
    return reveal(nodes, async (references) => (await this.secrets()).readMany(references), keys);
  }

  /** The inherited variables that hold obs's own credentials. */
  async withheld(): Promise<string[]> {
    return ["OBSIDIAN_AGE_KEY", ...credentialVariables(await this.control())];
  }

  async close(): Promise<void> {
    await this.#manager?.close();
  }
}

/** The setting comes from outside any project, so a relative path starts at the file that holds it. */
function auditPath(control: Control): string | undefined {
  const path = control.settings<AuditSettings>("audit")?.path;
  const source = nodeAt(control.tree, ["audit", "path"])?.origin.source ?? "";
  return path === undefined || path === "stderr" ? path : resolve(control.local.scope.base, dirname(source), path);
}
