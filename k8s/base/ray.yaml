# Needs the KubeRay operator. Probes are given here because its own ask Ray's dashboard, which the image leaves out.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: stook
spec:
  rayVersion: 2.61.0
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 60
    upscalingMode: Default
    envFrom:
      - secretRef: {name: stook-ray}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
  headGroupSpec:
    rayStartParams:
      num-cpus: "0"
      include-dashboard: "false"
      object-store-memory: "100000000"
    template:
      metadata:
        labels: {app.kubernetes.io/part-of: stook}
      spec:
        # The pool is a Ray driver, which finds its node by looking through the processes.
        shareProcessNamespace: true
        enableServiceLinks: false
        securityContext:
          runAsNonRoot: true
          runAsUser: 10001
          runAsGroup: 10001
          fsGroup: 10001
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: ray-head
            image: stook
            envFrom:
              - secretRef: {name: stook-ray}
            ports:
              - {name: gcs-server, containerPort: 6379}
            readinessProbe:
              tcpSocket: {port: 6379}
            livenessProbe:
              tcpSocket: {port: 6379}
              initialDelaySeconds: 60
            resources:
              requests: {cpu: 500m, memory: 2Gi}
              limits: {memory: 2Gi}
            securityContext:
              allowPrivilegeEscalation: false
              readOnlyRootFilesystem: true
              capabilities: {drop: [ALL]}
            volumeMounts:
              - {name: tmp, mountPath: /tmp}
              - {name: ray-logs, mountPath: /tmp/ray}
          - name: pool
            image: stook
            command: [stook, serve, --roles, workers, --ray, auto]
            envFrom:
              - configMapRef: {name: stook}
              - secretRef: {name: stook-nats-url}
              - secretRef: {name: stook-s3}
              - secretRef: {name: stook-ray}
            ports:
              - {name: pool-metrics, containerPort: 9100}
            livenessProbe:
              httpGet: {path: /livez, port: pool-metrics}
              initialDelaySeconds: 30
              timeoutSeconds: 5
            resources:
              requests: {cpu: 250m, memory: 512Mi}
              limits: {memory: 1Gi}
            securityContext:
              allowPrivilegeEscalation: false
              readOnlyRootFilesystem: true
              capabilities: {drop: [ALL]}
            volumeMounts:
              - {name: tmp, mountPath: /tmp}
              - {name: ray-logs, mountPath: /tmp/ray}
        volumes:
          - {name: tmp, emptyDir: {}}
          - {name: ray-logs, emptyDir: {}}
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 10
      rayStartParams:
        num-cpus: "4"
        node-manager-port: "6380"
        object-store-memory: "100000000"
      template:
        metadata:
          labels: {app.kubernetes.io/part-of: stook}
        spec:
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: ray-worker
              image: stook
              envFrom:
                - secretRef: {name: stook-ray}
                - secretRef: {name: stook-s3}
              readinessProbe:
                tcpSocket: {port: 6380}
              livenessProbe:
                tcpSocket: {port: 6380}
                initialDelaySeconds: 60
              resources:
                requests: {cpu: "4", memory: 16Gi}
                limits: {cpu: "4", memory: 16Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
          volumes:
            - {name: tmp, emptyDir: {}}
