# Create the plant file's ConfigMap first, and the Secret if Kafka needs one:
#   kubectl create configmap wearwatch-plant --from-file=plant.toml
#   kubectl create secret generic wearwatch-kafka --from-file=password --from-file=ca.pem
# In plant.toml, point [kafka.sasl] password_file and [kafka.tls] ca_file into /etc/wearwatch-kafka.
apiVersion: v1
kind: Service
metadata:
  name: wearwatch
  labels: { app.kubernetes.io/name: wearwatch }
spec:
  # Headless: each worker has its own assets, so each is scraped and browsed by its own name.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: wearwatch }
  ports:
    - { name: http, port: 8000, targetPort: http }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: wearwatch
  labels: { app.kubernetes.io/name: wearwatch }
spec:
  serviceName: wearwatch
  replicas: 2
  podManagementPolicy: Parallel
  # `wearwatch apply` changes the plant file. A rolling update would mix releases, so to upgrade:
  #   kubectl scale statefulset wearwatch --replicas 0
  #   kubectl wait pod --selector app.kubernetes.io/name=wearwatch --for delete
  #   (change the image, then scale up again)
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app.kubernetes.io/name: wearwatch }
  template:
    metadata:
      labels: { app.kubernetes.io/name: wearwatch }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      automountServiceAccountToken: false
      # Kubernetes would set WEARWATCH_PORT to a URL, after the Service's name.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: agent
          image: wearwatch:local # build the Dockerfile, and push it to your registry
          args: [run]
          ports:
            - { name: http, containerPort: 8000 }
          startupProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 5
            failureThreshold: 60
          # Not /healthz, which also fails for an outage of Kafka or the schema registry.
          livenessProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 8
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { cpu: "2", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: state, mountPath: /var/lib/wearwatch }
            - { name: plant, mountPath: /etc/wearwatch, readOnly: true }
            - { name: kafka, mountPath: /etc/wearwatch-kafka, readOnly: true }
            - { name: scratch, mountPath: /tmp }
      volumes:
        - { name: plant, configMap: { name: wearwatch-plant } }
        - { name: kafka, secret: { secretName: wearwatch-kafka, optional: true } }
        - { name: scratch, emptyDir: {} }
  volumeClaimTemplates:
    - metadata: { name: state }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wearwatch
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: wearwatch }
